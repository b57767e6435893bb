"""Collect a study's text, tables and figures into one Markdown page."""

import inspect
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

import censura as cs

RESULTS = Path(__file__).parent / "results"
FAMILIES = ["normal", "student_t", "skew_normal", "skew_t"]


def _cell(value):
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else f"{value:.3f}" if abs(value) >= 0.1 else f"{value:.3g}"


class Page:
    def __init__(self, name):
        self.name, self.parts = name, []

    def text(self, words):
        self.parts.append(inspect.cleandoc(words))

    def table(self, table, index=""):
        shown = table.astype(object).map(_cell).rename_axis(index)
        self.parts.append(shown.to_markdown(disable_numparse=True))

    def figure(self, figure, caption):
        file = f"{self.name}_{sum(part.startswith('![') for part in self.parts) + 1}.png"
        figure.savefig(RESULTS / file, dpi=80)
        plt.close(figure)
        self.parts.append(f"![{caption}]({file})")

    def likelihoods(self, fits, published=None):
        table = cs.compare(fits)[["loglik", "aic", "at_boundary"]]
        if published:
            table.insert(0, "published", pd.Series(published, dtype=float))
        self.table(table)

    def estimates(self, fit, published=None, **sampling):
        """ML beside the posterior, which it returns: all estimates, or those published by label."""
        idata = fit.model.sample(progress=False, **sampling)
        both = cs.side_by_side(fit, idata)
        table = both.loc[list(published or fit.params.index), ["estimate", "se", "mean", "sd"]]
        table.columns = ["ML", "se", "posterior mean", "sd"]
        if published:
            table.insert(0, "published", pd.Series(published, dtype=float))
        self.table(table)
        diverging = float(idata.sample_stats["diverging"].mean())
        self.text(
            f"The largest R-hat is {both['r_hat'].max():.3f}, and {diverging:.1%} of the draws "
            "diverged."
        )
        return idata

    def save(self):
        (RESULTS / f"{self.name}.md").write_text("\n\n".join(self.parts) + "\n", "utf-8")


def careless(model_class, *arguments, **options):
    """A fit that misreads its non-detects on purpose, without the warning that it earns."""
    with warnings.catch_warnings(action="ignore", category=cs.DataWarning):
        return model_class(*arguments, **options).fit()


def labelled(fit, *values):
    """Published values for the first entries of `fit.params`. None skips one."""
    return {
        name: value
        for name, value in zip(fit.params.index, values, strict=False)
        if value is not None
    }
