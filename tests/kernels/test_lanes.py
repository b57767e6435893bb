import numba
import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from censura.kernels.lanes import WIDTH, load, splat, store
from censura.kernels.special.gaussian import exp, log, quantile, scaled_tail


@numba.njit
def elementary(x, out):
    rows = len(x)
    for row in range(rows):
        value = load(x, row)
        store(out, row, exp(0.0 - value))
        store(out, rows + row, log(value))
        store(out, 2 * rows + row, scaled_tail(value))
        store(out, 3 * rows + row, quantile(exp(0.0 - value), splat(1.0), 0.0 - value))


def test_elementary_functions_match_scipy_far_into_the_tails():
    x = np.geomspace(1e-3, 1e9, 200 * WIDTH).reshape(-1, WIDTH)
    out = np.empty((4, *x.shape))
    elementary(x, out)
    assert_allclose(out[0], np.exp(-x), rtol=1e-13, atol=1e-199)
    assert_allclose(out[1], np.log(x), rtol=1e-14, atol=1e-15)
    assert_allclose(out[2], 0.5 * special.erfcx(x / np.sqrt(2)), rtol=1e-13)
    assert_allclose(out[3], special.ndtri_exp(-x), rtol=1e-11, atol=1e-13)
