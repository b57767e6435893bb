"""Latent Gaussian models on a sparse Cholesky factor: crossed groups, smooths and fields."""
