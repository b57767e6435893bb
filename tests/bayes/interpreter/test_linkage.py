"""nutpie gets the same density as a C function as it does through Python."""

import nutpie
import pymc as pm
import pytensor.tensor as pt
import pytest
from examples import example
from numpy.testing import assert_array_equal

from censura.bayes.interpreter import linkage
from censura.bayes.interpreter.density import Density

pytestmark = pytest.mark.bayes


def run(compiled, cores):
    options = {"draws": 150, "tune": 100, "chains": 3, "seed": 0, "progress_bar": False}
    return nutpie.sample(compiled, cores=cores, **options)


def test_chains_that_share_the_c_function_draw_what_python_draws():
    density = Density(example("mixed", "student_t").to_pymc(), ["beta"])

    def start(_):
        return density.start

    expected = run(linkage.through_python(density.logp, start), 1).posterior["point"]
    found = run(linkage.as_c_function(density.logp, start, 3), 3).posterior["point"]
    assert_array_equal(found, expected)


def test_the_c_function_is_used_unless_nutpie_has_changed(monkeypatch):
    density = Density(example("regression").to_pymc(), ["beta"])
    assert type(linkage.for_nutpie(density, 1)).__name__ == "CompiledPyMCModel"
    monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    assert type(linkage.for_nutpie(density, 1)).__name__ == "PyFuncModel"


def test_a_density_that_is_not_a_number_is_a_divergence():
    with pm.Model() as model:
        pm.Potential("wall", 0 * pt.sqrt(1 + pm.Normal("x")))
    trace = run(linkage.for_nutpie(Density(model, ["x"]), 1), 1)
    assert trace.posterior["point"].min() > -1 and trace.sample_stats["diverging"].any()
