import numpy as np
import pytest
from examples import example, fitted, mixed_frame, regression_frame
from scipy import stats

import censura as cs


def test_an_interior_null_is_chi_squared_and_the_bootstrap_agrees():
    small, large = (cs.Regression(f"c ~ {terms}", regression_frame()).fit() for terms in "1x")
    test = cs.lr_test(small, large)
    assert test.df == 1 and test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
    assert cs.lr_test(small, large, bootstrap=300, n_jobs=1).p_value == pytest.approx(
        test.p_value, abs=0.08
    )


def test_a_null_on_the_boundary_halves_the_tail():
    test = cs.lr_test(fitted("regression"), fitted("regression", "student_t"))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    test = cs.lr_test(fitted("mixed"), example("mixed", random="1 + week").fit())
    assert test.p_value == pytest.approx(np.mean(stats.chi2.sf(test.statistic, [1, 2])))
    test = cs.lr_test(
        cs.Regression("y ~ week", mixed_frame()).fit(), example("mixed", correlation=None).fit()
    )
    assert test.reference == "equal mixture of chi-squared(0) and chi-squared(1)"


def test_fits_that_cannot_be_compared_are_refused():
    with pytest.raises(cs.InputError, match="not nested"):
        cs.lr_test(fitted("regression", "student_t"), fitted("regression", "skew_normal"))
    with pytest.raises(cs.InputError, match="different values"):
        cs.compare(
            [fitted("regression"), cs.Regression("a + b + c ~ x", regression_frame()[1:]).fit()]
        )


def test_compare_ranks_by_aic():
    fits = [fitted("regression", family) for family in ("normal", "student_t")]
    table = cs.compare(fits)
    assert list(table.index) == ["student_t", "normal"]
    assert table.loc["normal", "bic"] == pytest.approx(12 * np.log(357) - 2 * fits[0].loglik)
