import formulaic
import numpy as np
import pandas as pd
import pytest

import censura as cs
from censura.data.design import build_design
from censura.data.formula import read_responses

FRAME = pd.DataFrame(
    {
        "text": ["<1", "2", ">3", "4 to 5", ""],
        "y": [1, 2, 3, 4, None],
        "low": [None, 2, 3, 4, None],
        "high": [1, 2, None, 5, None],
        "words": ["left", "none", "right", "interval", "none"],
        "codes": [-1, 0, 1, 2, 0],
    }
)


@pytest.mark.parametrize(
    "term", ["interval(low, high)", "censored(y, high, words)", "censored(y, high, codes)"]
)
@pytest.mark.parametrize("wrapper", ["{}", "log({})", "sqrt({})"])
def test_every_syntax_gives_the_cells_of_the_strings(term, wrapper):
    ours, expected = (read_responses(wrapper.format(t), FRAME).values for t in (term, "text"))
    assert ours == expected


@pytest.mark.parametrize(
    "terms", ["x + g", "0 + g + x", "C(k) + x - 1", "x * g", "np.log(x) + poly(k, 2)"]
)
def test_designs_are_formulaics(terms):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": rng.random(30), "g": rng.choice(list("abc"), 30), "k": np.arange(30) % 3}
    )
    design, expected = build_design(terms, frame), formulaic.model_matrix(terms, frame)
    assert list(design.names) == list(expected.columns)
    assert np.allclose(design.transform(frame[:4]), expected[:4])


def test_predictors_take_the_transforms_that_responses_do():
    design = build_design("0 + sqrt(x) + log10(x)", {"x": [1, 100, 10_000]})
    assert design.matrix.tolist() == [[1, 0], [10, 2], [100, 4]]


def test_a_new_level_is_refused():
    design = build_design("g", {"g": list("abab")})
    with pytest.raises(cs.InputError, match=r"row 0.*'c'"):
        design.transform({"g": ["c"]})
