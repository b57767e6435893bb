"""Elliptical and skew distributions, with their truncated and folded forms."""

from censura.distributions.base import Distribution
from censura.distributions.elliptical import (
    ContaminatedNormal,
    Elliptical,
    Kotz,
    Logistic,
    Normal,
    PearsonVII,
    PowerExponential,
    Slash,
    StudentT,
)
from censura.distributions.moments import Moments
from censura.distributions.skew import SkewNormal, SkewT, UnifiedSkewNormal, UnifiedSkewT

__all__ = [
    "ContaminatedNormal",
    "Distribution",
    "Elliptical",
    "Kotz",
    "Logistic",
    "Moments",
    "Normal",
    "PearsonVII",
    "PowerExponential",
    "SkewNormal",
    "SkewT",
    "Slash",
    "StudentT",
    "UnifiedSkewNormal",
    "UnifiedSkewT",
]
