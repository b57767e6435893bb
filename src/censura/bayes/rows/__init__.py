"""What lies behind the PyMC distributions: the variable of a row, and its densities."""
