"""A Gaussian field: its part, the distances between its sites, and its correlation functions."""
