"""What the public models share."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import pandas as pd

from censura.engines.protocol import Engine
from censura.errors import DataWarning, InputError
from censura.kernels.threads import serial_blas
from censura.likelihood.driver import Settings, maximize
from censura.likelihood.information import check_kind
from censura.models.answers.model import ModelAnswers
from censura.models.fit import Fit
from censura.models.inputs.clusters import read_clusters
from censura.models.inputs.formula import Inputs
from censura.models.inputs.row_options import refuse_varying, warn_of_unequal_groups
from censura.models.posterior import PosteriorMethods
from censura.results import storage
from censura.results.tables import Seed, generator


class Model(PosteriorMethods, ModelAnswers):
    """A model bound to its data. Build one of its subclasses, then `fit` or `sample` it.

    Attributes
    ----------
    formula : str
    family : str
    data : DataFrame
        The columns that the model reads.
    """

    _fit_class: ClassVar[type[Fit]] = Fit
    _former_options: ClassVar[dict[str, Any]] = {}
    """What a pickle from before an option existed means by it, where the default differs."""

    def __init__(
        self, formula: str, inputs: Inputs, options: dict[str, Any], engine: Engine
    ) -> None:
        """`options` are its own keyword arguments, beyond those that all models share."""
        if reason := engine.refusal(engine.parts):
            raise InputError(reason)
        if (name := inputs.options.weights) and engine.block_weights is not None:
            assert engine.parts.weights is not None
            refuse_varying(inputs.frame, name, engine.parts.weights, engine.block_of_row)
        if engine.parts.truncation is not None:
            warn_of_unequal_groups(engine.block_of_row)
        # Before pandas 3, a shallow copy would follow the user's later changes.
        deep = int(pd.__version__.partition(".")[0]) < 3
        # Taking columns by position is several times quicker than by name.
        places = [inputs.source.columns.get_loc(name) for name in inputs.columns]
        self._source = inputs.source.take(places, axis=1).copy(deep=deep)
        self.data = self._source if inputs.kept.all() else self._source[inputs.kept]
        self.formula, self.family = formula, engine.family.name
        self._inputs, self._responses, self._engine = inputs, inputs.cells, engine
        self._options = options | inputs.options._asdict()

    def fit(
        self,
        method: str = "auto",
        *,
        seed: Seed = 0,
        progress: bool | None = None,
        start: Mapping[str, Any] | None = None,
        cov_type: str | None = None,
        cluster: Any = None,
        max_iter: int | None = None,
        draws: int | tuple[int, int] | None = None,
        memory_free: float | None = None,
        stop_early: bool = True,
        reml: bool = False,
        penalized: bool = False,
    ) -> Any:
        """Maximise the likelihood.

        Parameters
        ----------
        method : {"auto", "em", "mcem", "saem", "direct"}
            ``"auto"`` combines EM and quasi-Newton steps. The others return their own estimates.
        seed : int or Generator
            Seeds MCEM, SAEM and Louis's standard errors. The other methods draw nothing.
        progress : bool, optional
            By default a bar appears on a terminal once a fit has taken a while.
        start : dict, optional
            Estimates to start from, in place of the model's own starts.
        cov_type : {"observed", "empirical", "sandwich", "louis"}, optional
            The source of the standard errors; by default the observed information. With
            `weights`, ``"sandwich"`` takes them as sampling weights.
        cluster : str or array, optional
            A column of the data, or a label for each row. Standard errors are then robust to any
            correlation within a cluster, with no small-sample factor.
        max_iter : int, optional
            A limit on the iterations, which then run from one start.
        draws : int or (int, int), optional
            Draws per iteration of MCEM or SAEM. For MCEM, a pair is the first and last number.
        memory_free : float, optional
            The share of SAEM's iterations that keep no memory; by default 0.25.
        stop_early : bool
            Whether MCEM and SAEM stop once they are within their noise of the maximum.
        reml : bool
            Integrate the coefficients out, which removes most of the variances' downward bias.
            `loglik` is then the restricted one.
        penalized : bool
            Add a weak penalty, free of units, that keeps scales regular, and `lam` and the
            coefficient of a wholly censored level finite. `loglik` leaves it out.

        Returns
        -------
        Fit
        """
        settings = Settings(method, max_iter, draws, memory_free, stop_early, reml, penalized)
        fit = self._fit(settings, start, cov_type, cluster, seed, progress)
        fit._warn()
        return fit

    def _fit(
        self,
        settings: Settings,
        start: Mapping[str, Any] | None = None,
        cov_type: str | None = None,
        cluster: Any = None,
        seed: Seed = 0,
        progress: bool | None = False,
    ) -> Fit:
        """As `fit`, but it leaves the warnings to the caller."""
        values = None if start is None else self._engine.parameters.values(start)
        rng, kind, clusters = generator(seed), check_kind(cov_type or "observed"), None
        if cluster is not None or kind == "cluster":
            kind, clusters = "cluster", read_clusters(self._inputs, self._engine, cluster, cov_type)
        engine = replace(self._engine, penalized=True) if settings.penalized else self._engine
        if not settings.penalized:
            _require_enough(engine)
        outcome = maximize(engine, settings, values, rng, progress)
        fit = self._fit_class(self, outcome, settings.method, kind, int(rng.integers(1 << 62)))
        fit._clusters = clusters
        return fit

    def loglik(self, estimates: Mapping[str, Any]) -> float:
        """The log-likelihood of the transformed response at a dict like `fit.estimates`."""
        with serial_blas():
            return self._engine.loglik(self._engine.parameters.values(estimates))[0]

    def simulate(self, estimates: Mapping[str, Any], seed: Seed = None) -> pd.DataFrame:
        """Draw uncensored responses for the rows of the data, on the modelled scale."""
        values = self._engine.parameters.values(estimates)
        return self._by_row(self._engine.simulate(values, generator(seed)))

    def __reduce__(self) -> tuple[Any, ...]:
        recipe = {"formula": self.formula, "data": self._source, "options": self._options}
        return _restore, (type(self), storage.stamped(recipe))


def _require_enough(engine: Engine) -> None:
    """Refuse a likelihood that has no maximum for want of data."""
    rows, columns = engine.response.shape
    terms = len(engine.parameters.members["beta"].coords.get("term", ()))
    if engine.n_cells < engine.parameters.size:
        lack = f"{engine.n_cells} values cannot determine {engine.parameters.size} parameters"
    elif rows < terms + columns and "Sigma" in engine.parameters.members:
        lack = f"{rows} rows cannot determine {terms} coefficients and {columns} responses' scale"
    else:
        return
    raise InputError(f"{lack}. Add rows, simplify the model, or use fit(penalized=True).")


def _restore(kind: Any, stored: dict[str, Any]) -> Any:
    """Pickles name this function, so it must stay here."""
    recipe = storage.current(stored)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return kind(recipe["formula"], recipe["data"], **kind._former_options | recipe["options"])
