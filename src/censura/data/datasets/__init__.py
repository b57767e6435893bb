"""Real datasets from the literature on censored data."""

from censura.data.datasets.loading import available, load, path

__all__ = ["available", "load", "path"]
