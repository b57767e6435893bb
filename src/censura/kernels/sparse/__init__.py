"""A supernodal sparse Cholesky factor, and the passes over cells that feed it."""
