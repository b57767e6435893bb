"""Censor simulated values as the instrument censored the real ones."""

from dataclasses import dataclass

import numpy as np

from censura.data.censored import Censored


@dataclass(frozen=True)
class Instrument:
    """How each cell, (rows, responses), would have been recorded, whatever its value.

    A table gives no limit for a detected value. It is taken from the nearest censored row, or
    if the value would have been censored by that, it is the nearest limit that lets it pass.
    """

    low_limit: np.ndarray
    high_limit: np.ndarray
    floor: np.ndarray
    """The lower end of a non-detect: minus infinity, or the 0 of (0, L]."""
    bins: Censored
    """Missing cells, and intervals other than non-detects: each is one of a row of equal bins."""

    @classmethod
    def of(cls, cells: Censored) -> "Instrument":
        floor = np.where(cells.is_missing, np.inf, cells.lower).min(axis=0)
        below = cells.is_left | (cells.is_interval & (cells.lower == floor))
        binned = (cells.is_interval & ~below) | cells.is_missing
        value = cells.filled()
        low = [_limits(*parts) for parts in zip(cells.upper.T, below.T, value.T, strict=True)]
        high = [-_limits(*p) for p in zip(-cells.lower.T, cells.is_right.T, -value.T, strict=True)]
        bins = Censored(np.where(binned, cells.lower, 0), np.where(binned, cells.upper, 0))
        return cls(np.transpose(low), np.transpose(high), floor, bins)

    def record(self, values: np.ndarray) -> Censored:
        """What the instrument would report of these values, (..., rows, responses)."""
        first, width = self.bins.lower, self.bins.upper - self.bins.lower
        with np.errstate(invalid="ignore", divide="ignore"):
            start = first + width * np.floor((values - first) / width)
        lower, upper = (
            np.where(width > 0, start, values),
            np.where(width > 0, start + width, values),
        )
        missing = self.bins.is_missing
        below, above = (values < self.low_limit) & ~missing, (values > self.high_limit) & ~missing
        floor = np.where(values > self.floor, self.floor, -np.inf)
        return Censored(
            np.select([below, above], [floor, self.high_limit], lower),
            np.select([below, above], [self.low_limit, np.inf], upper),
        )


def _limits(bounds: np.ndarray, censored: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The lower limit of detection of each row of one response."""
    rows = np.flatnonzero(censored)
    if not len(rows):
        return np.full(len(values), -np.inf)
    nearest = np.searchsorted((rows[1:] + rows[:-1]) / 2, np.arange(len(values)))
    known = np.append(-np.inf, np.unique(bounds[rows]))
    passing = known[np.searchsorted(known, values, side="right") - 1]
    return np.where(censored, bounds, np.minimum(bounds[rows][nearest], passing))
