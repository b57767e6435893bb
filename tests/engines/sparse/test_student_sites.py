import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from censura import Censored
from censura.engines.sparse.sites import Cells
from censura.engines.sparse.student_sites import StudentSites
from censura.parts import tape

LOWER, UPPER = np.array([0.3, -np.inf, 0.3, 0.3]), np.array([0.3, 0.3, np.inf, 1.1])
CELLS, ONES = Cells(Censored(LOWER, UPPER)), np.ones(4)


def exact(location, variance, nu):
    law = stats.t(nu, location, np.sqrt(variance))
    between = law.cdf(1.1) - law.cdf(0.3) if location > 0 else law.sf(0.3) - law.sf(1.1)
    return np.array([law.pdf(0.3), law.cdf(0.3), law.sf(0.3), between])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(-20, 20), st.floats(0.5, 300))
def test_a_known_location_gives_students_law(mean, nu):
    sites = StudentSites(CELLS, 0.5 * ONES, nu)
    found = sites.tilted(mean * ONES, 0 * ONES)
    assert found[0] == pytest.approx(np.log(exact(mean, 0.5, nu)), abs=1e-5, rel=1e-4)
    assert sites.tilted(mean * ONES[None], 0 * ONES)[:2, 0] == pytest.approx(found[:2], abs=1e-4)


@pytest.mark.parametrize(("mean", "nu"), [(0.0, 4.0), (9.0, 2.5), (-3.0, 1e5)])
def test_an_uncertain_location_is_integrated_out_with_its_derivatives(mean, nu):
    def integrand(z):
        return stats.norm.pdf(z) * exact(mean + z, 0.5, nu)

    def tilted(shift):
        return StudentSites(CELLS, 0.5 * ONES, nu).tilted((mean + shift) * ONES, ONES)

    def total(x):
        return StudentSites(CELLS, x[0] * ONES, x[1]).log_mass(mean * ONES, ONES).sum()

    assert np.exp(tilted(0)[0]) == pytest.approx(integrate.quad_vec(integrand, -12, 12)[0], 1e-6)
    slopes = (tilted(1e-4) - tilted(-1e-4)) / 2e-4
    assert slopes[:2] * [[1], [-1]] == pytest.approx(tilted(0)[1:], abs=1e-5)
    x = np.array([0.5, nu])
    differences = [(total(x + h) - total(x - h)) / (2 * h.sum()) for h in np.diag(1e-4 * x)]
    assert tape.value_and_gradient(total, x)[1] == pytest.approx(differences, abs=1e-5)
