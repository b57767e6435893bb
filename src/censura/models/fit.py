"""The public fit: its results, and the plots and the report that show them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from censura.errors import InputError
from censura.models.answers.fit import FitAnswers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(FitAnswers):
    """The result of `Model.fit`. Each model adds `predict` and methods of its own. It pickles.

    Attributes
    ----------
    model : Model
    """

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
        page = fit_page(self, idata)
        write_all(target.parent, {target.name: lambda file: file.write_text(page, "utf-8")}, force)

    def plot(self, kind: str = "overview", *, ax: Any = None, **options: Any) -> "Figure":
        """Draw a plot, and return its figure. Censored cells are drawn as open marks.

        Parameters
        ----------
        kind : str
            - ``"overview"``, which joins ``"qq"``, ``"residuals"``, ``"imputed"``,
              ``"predictive"`` (all with `response=`) and ``"weights"``;
            - ``"curve"`` (`x=`, `by=`, `response=`), ``"pairs"`` (`responses=`),
              ``"probability"`` and ``"boxes"`` (`by=`);
            - ``"distances"``, ``"healy"`` and ``"influence"`` (`by=`);
            - ``"convergence"``, ``"profile"`` and ``"posterior"`` (all with `params=`);
            - with terms such as ``s(x)``, ``"smooths"`` (`names=`, `idata=`);
            - for `Mixed`, ``"effects"`` (`group=`), ``"trajectories"`` (`subjects=`) and
              ``"variogram"``;
            - for `Mixture`, ``"components"`` (`response=`);
            - for `Nonlinear`, ``"subjects"`` (`subjects=`, `x=`) and ``"vpc"``, with the options
              of `predictive_check`;
            - for `Autoregressive`, ``"series"`` (`forecast=`) and ``"acf"``;
            - for `Spatial`, ``"variogram"`` and ``"map"`` (`grid=`, `threshold=`).
        ax : Axes or array of Axes, optional
            Where to draw: one for each panel.
        **options
            As above. ``"posterior"`` needs `idata=`, the result of `sample`; ``"predictive"``,
            ``"series"`` and ``"map"`` take it too.
        """
        from censura.report.plots.catalogue import draw

        return draw(self, kind, ax, options)  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
