import numpy as np
import pytest
from series_cases import case

from censura.engines.series.law import Series, evaluate_series
from censura.engines.series.plan import plan_series
from censura.engines.series.prediction import one_step_laws


def loglik(lower, upper, law):
    series = Series(lower, upper, law.phi.size)
    return evaluate_series(plan_series(series, law, 1e-6), law).logliks.sum()


@pytest.mark.parametrize("nu", [np.inf, 4.0])
@pytest.mark.parametrize("phi", [[0.8], [0.6, 0.25]])
def test_predictive_probabilities_are_ratios_of_likelihoods(phi, nu):
    series, law = case("l...rr.m...i", phi, nu)
    covered = []
    for times, mixture in one_step_laws(series, law):
        for time, quantile in zip(times, mixture.quantile(0.2), strict=True):
            lower, upper = series.lower.copy(), series.upper.copy()
            lower[time:], upper[time:] = -np.inf, np.inf
            past = loglik(lower, upper, law)
            upper[time] = quantile
            assert np.exp(loglik(lower, upper, law) - past) == pytest.approx(0.2, abs=3e-3)
        assert mixture.cdf(mixture.mean()) + mixture.exceedance(mixture.mean()) == pytest.approx(1)
        covered.extend(times)
    assert sorted(covered) == list(range(12))
