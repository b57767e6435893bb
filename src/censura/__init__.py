"""Maximum-likelihood and Bayesian models for censored, correlated data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from censura.errors import (
    AccuracyWarning,
    BoundaryWarning,
    CensuraWarning,
    ConvergenceWarning,
    DataWarning,
    InputError,
)
from censura.version import __version__ as __version__

if TYPE_CHECKING:
    from censura import bayes, distributions
    from censura.data import datasets
    from censura.data.censored import Censored
    from censura.data.reading import read_table, widen
    from censura.models.autoregressive import Autoregressive
    from censura.models.base import Model
    from censura.models.fit import Fit
    from censura.models.many import fit_many, replicate
    from censura.models.measurement_error import MeasurementError
    from censura.models.mixed import Mixed
    from censura.models.mixture import Mixture
    from censura.models.nonlinear import Nonlinear
    from censura.models.regression import Regression
    from censura.models.spatial import Spatial
    from censura.report.plots.samples import box_plot, probability_plot
    from censura.results.comparison import compare, side_by_side
    from censura.results.likelihood_ratio import lr_test
    from censura.results.storage import read_pickle
    from censura.summaries.description import describe
    from censura.summaries.limits import upper_limit
    from censura.summaries.rank_tests import rank_test
    from censura.summaries.trend import trend_test


# Names load on first use, so that the command's help appears at once.
_MODULES = {"bayes": "bayes", "datasets": "data.datasets", "distributions": "distributions"}
_HOMES = {
    "Autoregressive": "models.autoregressive",
    "Censored": "data.censored",
    "Fit": "models.fit",
    "MeasurementError": "models.measurement_error",
    "Mixed": "models.mixed",
    "Mixture": "models.mixture",
    "Model": "models.base",
    "Nonlinear": "models.nonlinear",
    "Regression": "models.regression",
    "Spatial": "models.spatial",
    "box_plot": "report.plots.samples",
    "compare": "results.comparison",
    "describe": "summaries.description",
    "fit_many": "models.many",
    "lr_test": "results.likelihood_ratio",
    "probability_plot": "report.plots.samples",
    "rank_test": "summaries.rank_tests",
    "read_pickle": "results.storage",
    "read_table": "data.reading",
    "replicate": "models.many",
    "side_by_side": "results.comparison",
    "trend_test": "summaries.trend",
    "upper_limit": "summaries.limits",
    "widen": "data.reading",
}

__all__ = [
    "AccuracyWarning",
    "Autoregressive",
    "BoundaryWarning",
    "Censored",
    "CensuraWarning",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "MeasurementError",
    "Mixed",
    "Mixture",
    "Model",
    "Nonlinear",
    "Regression",
    "Spatial",
    "bayes",
    "box_plot",
    "compare",
    "datasets",
    "describe",
    "distributions",
    "fit_many",
    "lr_test",
    "probability_plot",
    "rank_test",
    "read_pickle",
    "read_table",
    "replicate",
    "side_by_side",
    "trend_test",
    "upper_limit",
    "widen",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"censura.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"censura.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'censura' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
