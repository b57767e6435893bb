"""Sample a model's posterior. PyMC loads only when one of these methods is called."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from censura.engines.protocol import SEARCH_TOLERANCE
from censura.kernels.threads import serial_blas
from censura.likelihood.driver import require_count
from censura.likelihood.monitor import Monitor, is_watched
from censura.likelihood.search import search
from censura.parts.parameters import Values
from censura.results.posterior import PosteriorTools
from censura.results.tables import Seed, generator

if TYPE_CHECKING:
    import pymc as pm

    from censura.bayes.graph import Recipe


class PosteriorMethods(PosteriorTools):
    """The part of `Model` that builds and samples the posterior."""

    @cached_property
    def _centre(self) -> Values:
        """A rough maximum, where the chains start; a penalized one if that is singular."""
        with serial_blas(), np.errstate(all="ignore"):
            for penalized in (False, True):
                engine = replace(self._engine, penalized=True) if penalized else self._engine
                values = engine.parameters.constrain(search(engine, "auto", Monitor())[0].free)
                if not any(
                    each.less_singular(values) for each in engine.parameters.members.values()
                ):
                    break
        return values

    def priors(self) -> pd.Series:
        """Each parameter's default prior, in words. They are weak, and scaled to the data."""
        from censura.bayes.graph import prior_model

        return pd.Series(prior_model(self._engine.parameters, None, self._centre)[2], name="prior")

    def to_pymc(self, priors: Mapping[str, Any] | None = None, *, latent: str = "auto") -> pm.Model:
        """The model as a plain `pymc.Model`, to extend or to sample by any means.

        Its variables have the names of `fit.estimates`, and the responses are the observed
        variable ``"y"``, so PyMC's own functions work on it. The arguments are those of `sample`.
        """
        return self._recipe(priors, latent).build(SEARCH_TOLERANCE).model

    def _recipe(self, priors: Mapping[str, Any] | None, latent: str) -> Recipe:
        from censura.bayes.graph import Recipe

        transforms, dims = self._responses.transforms, self._cell_dims()
        return Recipe(self._engine, self._centre, priors, latent, transforms, dims)

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int = 600,
        chains: int = 4,
        seed: Seed = 0,
        priors: Mapping[str, Any] | None = None,
        latent: str = "auto",
        log_likelihood: bool | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Any:
        """Sample the posterior by NUTS.

        Parameters
        ----------
        draws, tune, chains : int
            The draws to keep and to tune on, in each of so many chains.
        seed : int or Generator
        priors : dict, optional
            Replaces default priors by name, each with a distribution such as
            ``pm.Gamma.dist(2, 0.1)``, or with a function of the name that creates the variable.
            A variance or a covariance matrix ``"Sigma"`` also takes ``"Sigma_sd"``, for its
            standard deviations, and a matrix ``"Sigma_eta"``, the shape of its LKJ prior.
        latent : {"auto", "marginal", "augmented"}
            Integrate over the censored cells or, in `Autoregressive` and `Spatial`, sample them;
            likewise crossed effects and smooths. ``"auto"`` takes the faster of the exact forms.
        log_likelihood : bool, optional
            Whether to add the group that `az.loo` needs; by default, unless it would pass 800 MB.
        progress : bool, optional
            Print the priors and show progress; by default, on a terminal or in a notebook.
        **options
            Arguments of `pm.sample`, such as `target_accept`, `cores` or ``nuts_sampler="pymc"``.
            Each takes effect, or is refused.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses. The posterior's attributes hold the `priors`, the
            `latent` form and the `integration_error` of the log-likelihood that was sampled;
            and, if that rests on an `approximation`, its name and its `approximation_error`.
        """
        from censura.bayes import compatibility, diagnostics
        from censura.bayes.draws import Draws
        from censura.bayes.options import Options
        from censura.bayes.pilot import piloted_graph
        from censura.bayes.sampling import run_nuts

        sizes = {"draws": draws, "tune": tune, "chains": chains}
        for name, count in sizes.items():
            require_count(name, count)
        rng, engine = generator(options.pop("random_seed", seed)), self._engine
        if (options.get("idata_kwargs") or {}).keys() == {"log_likelihood"}:
            log_likelihood = bool(options.pop("idata_kwargs")["log_likelihood"])
        checked = Options.read(options, is_watched() if progress is None else progress)
        with serial_blas():
            graph = piloted_graph(self._recipe(priors, latent), rng)
        listing = "\n".join(f"{name}: {words}" for name, words in graph.priors.items())
        if checked.progressbar:
            print("Priors\n  " + listing.replace("\n", "\n  "), file=sys.stderr)
        with serial_blas():
            groups = run_nuts(graph, sizes, int(rng.integers(1 << 31)), checked)
            sampled = Draws(engine.parameters, groups["posterior"])
            groups["posterior"].attrs |= {
                "formula": self.formula,
                "priors": listing,
                "latent": "augmented" if graph.frozen is None else "marginal",
                **diagnostics.integration_errors(engine, graph.frozen, sampled),
                **diagnostics.approximation(engine, graph.frozen, sampled),
            }
        idata = compatibility.inference_data(groups | {"observed_data": self._observed()})
        if log_likelihood is None:
            log_likelihood = len(sampled) * len(self._loo_index()) <= engine.most_pointwise_terms
        for concern in diagnostics.concerns(engine.parameters, idata) if checked.check else []:
            warnings.warn(concern, stacklevel=2)
        return self.add_log_likelihood(idata, seed=rng) if log_likelihood else idata

    def sample_prior_predictive(
        self, draws: int = 500, *, priors: Mapping[str, Any] | None = None, seed: Seed = 0
    ) -> Any:
        """Draw parameters from their priors, and data from those.

        The groups `prior`, `prior_predictive` and `observed_data` are as in
        `sample_posterior_predictive`.
        """
        from censura.bayes import compatibility
        from censura.bayes.draws import Draws
        from censura.bayes.graph import prior_model

        require_count("draws", draws)
        space, rng = self._engine.parameters, generator(seed)
        model, _, words = prior_model(space, priors, self._centre)
        prior = compatibility.prior_draws(model, draws, int(rng.integers(1 << 31)))[list(words)]
        replicates = self._replicates(self._engine.uninformed(), Draws(space, prior), rng)
        groups = {"prior": prior, "prior_predictive": replicates}
        return compatibility.inference_data(groups | {"observed_data": self._observed()})
