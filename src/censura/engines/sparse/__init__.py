"""Latent Gaussian models on a sparse Cholesky factor: crossed groups, smooths and fields.

Expectation propagation (EP) puts a Gaussian *site* in place of each likelihood that is not normal.
A cell's *cavity* is the law of its location given all the other cells.
"""
