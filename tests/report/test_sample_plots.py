import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import censura as cs
from censura.report.plots.style import MODEL


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "law"),
    [("normal", stats.norm(5)), ("lognormal", stats.lognorm(0.5)), ("gamma", stats.gamma(3))],
)
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_sample_of_the_distribution_follows_the_line(name, law, side):
    rng = np.random.default_rng(0)
    y, limit = law.rvs(2000, rng), rng.choice(law.ppf([0.3, 0.6]), 2000)
    hidden = y < limit if side == "left" else y > limit
    cells = getattr(cs.Censored, side)(np.where(hidden, limit, y), hidden)
    (ax,) = cs.probability_plot({"y": cells}, distribution=name).axes
    (x, height), line = ax.collections[0].get_offsets().T, ax.lines[0].get_xydata().T
    scale = np.log if name == "lognormal" else np.asarray
    assert len(x) == (~hidden).sum()
    assert np.abs(scale(height) - np.interp(x, line[0], scale(line[1]))).mean() < 0.05


def test_boxes_show_the_medians_that_are_known():
    wells = {
        "$a$": ["<1", "2", "3", "4", "1 to 2"],
        "b": ["<1", "<1", "<1", "2", ""],
        "c": ["<1"] * 5,
        "d": [""] * 5,
    }
    data = {"well": np.repeat(list(wells), 5), "y": np.concatenate(list(wells.values()))}
    figure = cs.box_plot(data, by="well", log=True)
    medians = [line.get_ydata()[0] for line in figure.axes[0].lines if line.get_color() == MODEL]
    np.testing.assert_equal(medians, cs.describe(data, by="well")["median"].to_numpy()[:2])
    figure.canvas.draw()
    panels = cs.probability_plot(data, by="well").axes
    assert "None of the 5" in panels[2].texts[0].get_text()


def test_plots_refuse_what_they_cannot_show():
    with pytest.raises(cs.InputError, match="at most 60"):
        cs.box_plot({"y": np.arange(61), "g": np.arange(61)}, by="g")
    with pytest.raises(cs.InputError, match="positive"):
        cs.probability_plot({"y": [-1, 2, 3]}, distribution="lognormal")
