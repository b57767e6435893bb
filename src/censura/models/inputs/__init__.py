"""Read and check the user's table and options, and turn them into parts."""
