"""Matplotlib plots of fits. `Fit.plot` is their public face."""
