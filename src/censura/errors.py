"""The exceptions and warnings that censura raises."""


class InputError(ValueError):
    """The data or the arguments cannot be used. The message says where, and what to do."""


class CensuraWarning(UserWarning):
    """Base of every warning, so that one filter covers them all."""


class DataWarning(CensuraWarning):
    """The data say too little about some parameter."""


class ConvergenceWarning(CensuraWarning):
    """An optimiser or a sampler stopped before its result could be trusted."""


class BoundaryWarning(CensuraWarning):
    """An estimate lies on the edge of its range, where standard errors do not apply."""


class AccuracyWarning(CensuraWarning):
    """A numerical method fell short of the accuracy that was asked of it."""
