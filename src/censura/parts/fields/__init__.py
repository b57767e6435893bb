"""A Gaussian field: its part, scales, correlation functions, and the distances between sites."""
