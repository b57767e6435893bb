"""PyMC distributions, priors, graphs and posterior tools."""
