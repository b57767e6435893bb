"""The Bayesian methods of a model."""


class PosteriorMethods:
    """`to_pymc` and `sample`."""
