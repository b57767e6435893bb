"""PyMC distributions for censored, truncated and skew vectors."""

from censura.bayes.distributions import (
    CensoredMvContaminatedNormal,
    CensoredMvNormal,
    CensoredMvSkewNormal,
    CensoredMvSkewT,
    CensoredMvSlash,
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
    "CensoredMvContaminatedNormal",
    "CensoredMvNormal",
    "CensoredMvSkewNormal",
    "CensoredMvSkewT",
    "CensoredMvSlash",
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
