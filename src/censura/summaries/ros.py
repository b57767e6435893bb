"""Robust regression on order statistics (ROS), by Helsel and Cohn's plotting positions."""

import numpy as np
from scipy.special import ndtri

from censura.data.censored import Censored
from censura.errors import InputError
from censura.summaries.nonparametric import is_one_sided


def _places_within(classes: np.ndarray, size: int) -> np.ndarray:
    """For sorted class numbers, each one's rank in its class over the class's size plus one."""
    sizes = np.bincount(classes, minlength=size)
    return (np.arange(1, len(classes) + 1) - (sizes.cumsum() - sizes)[classes]) / (sizes + 1)[
        classes
    ]


def plotting_positions(detects: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cumulative probabilities of sorted detects, and of non-detects with sorted limits.

    The chance of lying below each limit is a product-limit estimate. The detects between two
    limits, and the non-detects of one, are spread evenly over their range of probability.
    """
    steps = np.append(-np.inf, np.unique(limits))
    below = np.searchsorted(detects, steps) + np.searchsorted(limits, steps, side="right")
    classes = np.searchsorted(steps, detects, side="right") - 1
    between = np.bincount(classes, minlength=len(steps))
    chance = np.append(np.cumprod((below / np.maximum(below + between, 1))[::-1])[::-1], 1.0)
    own = np.searchsorted(steps, limits)
    return (
        chance[classes] + np.diff(chance)[classes] * _places_within(classes, len(steps)),
        chance[own] * _places_within(own, len(steps)),
    )


def filled_in(detects: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The sorted detects, then stand-ins for the non-detects, from a line on normal scores."""
    scores, censored_scores = map(ndtri, plotting_positions(detects, limits))
    centred = scores - scores.mean()
    slope = centred @ detects / (centred @ centred)
    return np.append(detects, detects.mean() + slope * (censored_scores - scores.mean()))


def imputed_logs(logs: Censored) -> np.ndarray:
    """ROS for (n,) logarithms. The stand-ins serve summaries, and belong to no particular row."""
    if not is_one_sided(logs):
        raise InputError(
            "ROS needs censoring on one side only, and no intervals. Use the method 'lognormal', "
            "'gamma' or 'km'."
        )
    if logs.is_right.any():
        return -imputed_logs(-logs)
    return filled_in(np.sort(logs.upper[logs.is_observed]), np.sort(logs.upper[logs.is_left]))
