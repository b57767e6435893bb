"""How models and fits show themselves."""


class ModelPresentation:
    """The printed forms of a model."""


class FitPresentation:
    """The summary, plots and printed forms of a fit."""
