"""How models and fits show themselves."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from censura.data.censored import Censored
from censura.errors import InputError
from censura.likelihood.result import Estimation
from censura.models.bound import BoundModel
from censura.report.summary import Summary
from censura.structure.parameters import Fixed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from censura.models.base import Model


def _counts(cells: Censored) -> dict[str, Any]:
    kinds = {"detected": cells.is_observed, "left": cells.is_left, "right": cells.is_right}
    kinds |= {"interval": cells.is_interval, "missing": cells.is_missing}
    return {name: mask.sum(axis=0) for name, mask in kinds.items()}


class ModelPresentation(BoundModel):
    def _facts(self) -> dict[str, str]:
        shown = {
            name: value
            for name, value in self._options.items()
            if name not in ("family", "nu", "nu_min") and value is not None and value is not False
        }
        if self._options.get("correlation", "ar") != "ar":
            shown.pop("order", None)
        facts = {
            "Formula": self.formula,
            "Options": ", ".join(f"{n}={v!r}" for n, v in shown.items()),
        }
        members = self._structure.parameters.members.values()
        facts["Fixed"] = ", ".join(
            f"{m.name} = {m.number:g}" for m in members if isinstance(m, Fixed)
        )
        cells, size = self._structure.response, f"{len(self.data):,} rows"
        if self._block_dim == "subject":
            size += f" of {self._structure.n_blocks:,} subjects"
        facts["Data"] = (
            f"{size}; {cells.is_observed.sum():,} values detected, {cells.is_censored.sum():,} "
            f"censored, {cells.is_missing.sum():,} missing"
        )
        return {label: text for label, text in facts.items() if text}

    def _title(self) -> str:
        return f"{type(self).__name__} with {self.family} errors"

    def _summary(self) -> Summary:
        counts = pd.DataFrame(_counts(self._structure.response), self.responses)
        return Summary(self._title(), self._facts(), counts)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()


class FitPresentation(Estimation):
    model: Model
    _plots: ClassVar[tuple[str, ...]] = ()
    """The plots that only this kind of model has."""

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with their errors and Wald intervals, and any warnings.

        `p_value` tests that a regression coefficient is zero. The result prints itself, and its
        `table` is a DataFrame.
        """
        table = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1)
        if "term" in self._space.members["beta"].coords:
            tested = table.index.isin(self._space.members["beta"].labels)
            tails = 2 * special.ndtr(-np.abs(self.params / self.bse))
            table["p_value"] = np.where(tested, tails, np.nan)
        error = f" ± {self.loglik_error:.3f}" * (self.loglik_error >= 5e-4)
        state = "converged" if self.converged else "NOT CONVERGED"
        errors = f"{self.cov_type} standard errors, {100 * (1 - alpha):.4g}% intervals"
        criteria = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        facts = self.model._facts() | {
            "Method": f"{self.method}, {state}; {errors}",
            "Fit": f"log-likelihood {self.loglik:.3f}{error}, {criteria}",
        }
        return Summary(self.model._title(), facts, table, [str(note) for note in self._concerns()])

    def report(
        self, path: str | os.PathLike[str], idata: Any = None, *, force: bool = False
    ) -> None:
        """Write a self-contained HTML report, with the posterior if `idata` is given.

        An existing file is replaced only with `force`.
        """
        from censura.report.files import write_all
        from censura.report.page import fit_page

        target = Path(path)
        if target.exists() and not force:
            raise InputError(f"{target} exists. Give force=True to replace it, or another path.")
        page = fit_page(self, idata)  # type: ignore[arg-type]
        write_all(target.parent, {target.name: lambda file: file.write_text(page, "utf-8")}, force)

    def plot(self, kind: str = "overview", *, ax: Any = None, **options: Any) -> Figure:
        """Draw a plot, and return its figure. Censored cells are drawn as open marks.

        Parameters
        ----------
        kind : str
            - ``"overview"``, which joins ``"qq"``, ``"residuals"``, ``"imputed"``,
              ``"predictive"`` (all with `response=`) and ``"weights"``;
            - ``"convergence"``, ``"profile"`` and ``"posterior"`` (all with `params=`);
            - for `Mixed`, ``"trajectories"`` (`subjects=`) and ``"variogram"``;
            - for `Autoregressive`, ``"series"`` (`forecast=`) and ``"acf"``;
            - for `Spatial`, ``"variogram"`` and ``"map"`` (`grid=`, `threshold=`).
        ax : Axes or array of Axes, optional
            Where to draw: one for each panel.
        **options
            As above. ``"posterior"`` needs `idata=`, the result of `sample`; ``"predictive"``,
            ``"series"`` and ``"map"`` take it too.
        """
        from censura.report.plots.catalogue import draw

        return draw(self, kind, ax, options)  # type: ignore[arg-type, no-any-return]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
