"""PyMC distributions for censored, truncated and skew vectors."""

from censura.bayes.distributions import (
    CensoredMvNormal,
    CensoredMvSkewNormal,
    CensoredMvSkewT,
    CensoredMvStudentT,
    MvSkewNormal,
    MvSkewT,
    TruncatedMvContaminatedNormal,
    TruncatedMvNormal,
    TruncatedMvPearsonVII,
    TruncatedMvSkewNormal,
    TruncatedMvSkewT,
    TruncatedMvSlash,
    TruncatedMvStudentT,
)

__all__ = [
    "CensoredMvNormal",
    "CensoredMvSkewNormal",
    "CensoredMvSkewT",
    "CensoredMvStudentT",
    "MvSkewNormal",
    "MvSkewT",
    "TruncatedMvContaminatedNormal",
    "TruncatedMvNormal",
    "TruncatedMvPearsonVII",
    "TruncatedMvSkewNormal",
    "TruncatedMvSkewT",
    "TruncatedMvSlash",
    "TruncatedMvStudentT",
]
