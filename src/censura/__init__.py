"""Maximum-likelihood and Bayesian models for censored, correlated data."""
