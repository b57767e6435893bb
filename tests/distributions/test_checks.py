import numpy as np
import pytest

import censura.distributions as cd
from censura.errors import InputError

EYE = np.eye(2)
LAW = cd.Normal(0, EYE)
CUBE = cd.Normal(0, np.eye(30)).truncate(-1, 1)

REFUSED = [
    (lambda: cd.Normal(0, [[1, 2], [2, 1]]), "positive definite"),
    (lambda: cd.Normal(0, [[1, 1], [1, 1]]), "positive definite"),
    (lambda: cd.Normal(0, -1), "positive definite"),
    (lambda: cd.Normal(0, [[1, 0.5], [0.1, 1]]), "symmetric"),
    (lambda: cd.Normal([0, 0], [1, 1]), "np.diag"),
    (lambda: cd.Normal([0, 0, 0], EYE), "loc has shape"),
    (lambda: cd.Normal([0, np.nan], EYE), r"loc\[1\] is nan"),
    (lambda: cd.Normal("a", 1), "real numbers"),
    (lambda: cd.Normal([[0], [1, 2]], 1), "real numbers"),
    (lambda: cd.StudentT(0, 1, 0), "nu must be"),
    (lambda: cd.StudentT(0, 1, [3, 4]), "one number"),
    (lambda: cd.Slash(0, 1, -1), "nu must be"),
    (lambda: cd.ContaminatedNormal(0, 1, 1.2, 0.5), r"nu must be one number in \(0, 1\)"),
    (lambda: cd.ContaminatedNormal(0, 1, 0.2, 0), "rho must be"),
    (lambda: cd.PearsonVII(0, EYE, 1, 1), r"m must be one number in \(1,"),
    (lambda: cd.PowerExponential(0, 1, 0), "beta must be"),
    (lambda: cd.Kotz(0, EYE, 2, 1, 1), r"n must be one number in \(0, 1\]"),
    (lambda: cd.SkewNormal(0, EYE, [1, 2, 3]), "lam has shape"),
    (lambda: cd.SkewNormal(0, 1, 1e9), "lam is so large"),
    (lambda: cd.SkewT(0, 1, 1, 4, np.inf), "tau must be"),
    (lambda: cd.UnifiedSkewNormal(0, EYE, [1, 2]), "a column for each"),
    (lambda: cd.UnifiedSkewT(0, EYE, EYE, 4, psi=np.eye(3)), "psi has shape"),
    (lambda: cd.Elliptical(0, EYE, lambda t: t * np.exp(-t)), "decreasing"),
    (lambda: cd.Elliptical(0, EYE, lambda t: np.exp(-t) * (2 + np.sin(9 * t))), "decreasing"),
    (lambda: cd.Elliptical(0, EYE, lambda t: 1 / (1 + t)), "no finite integral"),
    (lambda: cd.Elliptical(0, EYE, lambda t: 1.0), "no finite integral"),
    (lambda: cd.Elliptical(0, EYE, lambda t: np.exp(-t) / t), "no finite integral"),
    (lambda: cd.Elliptical(0, EYE, lambda t: 1 - t), "negative"),
    (lambda: cd.Elliptical(0, EYE, lambda t: np.where(t < 1, 1, np.nan)), "NaN"),
    (lambda: cd.Elliptical(0, EYE, 3), "must be a function"),
    (lambda: cd.Elliptical(0, 1, lambda t: np.exp(-t)).truncate(50), "log=True"),
    (lambda: LAW.truncate([0, 1], [1, 1]), "empty in coordinate 1"),
    (lambda: LAW.truncate(0, 1).truncate(2, 3), "empty"),
    (lambda: LAW.truncate([0, 0, 0]), "lower has shape"),
    (lambda: LAW.truncate([0, None]), "inf for an open end"),
    (lambda: cd.Normal(1, 1).truncate(0, 1e-20), "too narrow"),
    (lambda: LAW.fold().truncate(-2, -1), "empty"),
    (lambda: LAW.logprob([[0, 0], [0, 2]], 1), r"at \[1, 1\], lower"),
    (lambda: LAW.logprob(np.zeros((3, 2)), np.ones((4, 2))), "broadcast"),
    (lambda: LAW.logprob(0, 1, tol=0), "tol must be"),
    (lambda: LAW.logpdf([1, 2, 3]), "last axis"),
    (lambda: LAW.rvs(2.5), "size must be"),
    (lambda: LAW.rvs(2, thin=0), "thin must be"),
    (lambda: LAW.mean(method="magic"), "method must be"),
    (lambda: LAW.moment([1, 0.5]), "whole exponent"),
    (lambda: LAW.moment(2), "each of the 2"),
    (lambda: LAW.marginal([0, 0]), "distinct"),
    (lambda: LAW.marginal(2), "from 0 to 1"),
    (lambda: LAW.conditional([0, 1], [0, 0]), "at least one"),
    (lambda: LAW.truncate(0).conditional(0, -1), "outside its support"),
    (lambda: LAW.affine([[1, 1], [2, 2]]), "independent"),
    (lambda: LAW.fold().affine([1, 1]), "not closed"),
    (lambda: LAW.value_at_risk(95), "level must be"),
    (lambda: LAW.value_at_risk(0.9, [0, 0]), "all zero"),
    (lambda: CUBE.cov(method="recurrence"), "too large to finish"),
    (lambda: CUBE.cov(method="quadrature"), "at most 2"),
    (lambda: CUBE.parent.moment([2] * 30), "too large to finish"),
    (lambda: cd.StudentT(0, 1, 1).truncate(0, 1).cov(method="recurrence"), "tail index"),
]


@pytest.mark.parametrize(("call", "message"), REFUSED, ids=[pair[1] for pair in REFUSED])
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_parameters_cannot_drift_from_the_law():
    loc = np.zeros(2)
    law = cd.StudentT(loc, EYE, 4)
    loc += 1
    with pytest.raises(AttributeError, match="new distribution"):
        law.nu = 5
    with pytest.raises(ValueError, match="read-only"):
        law.loc[0] = 1
    assert law.mean().tolist() == [0, 0]
