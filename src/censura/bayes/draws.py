"""Read a posterior's draws back as a model's values, and summarise them."""

import warnings
from collections.abc import Iterator
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from censura.bayes.compatibility import groups_of
from censura.errors import InputError
from censura.kernels.arrays import Floats, Integers
from censura.parts.parameters import Fixed, ParameterSpace, Values


class Draws:
    """The draws of a model's parameters, with the chains end to end."""

    def __init__(self, space: ParameterSpace, draws: xr.Dataset) -> None:
        self.space, self.dataset, self._arrays = space, draws, {}
        self.shape = draws.sizes["chain"], draws.sizes["draw"]
        for name, member in space.members.items():
            if isinstance(member, Fixed):
                continue
            found = draws[name].transpose("chain", "draw", ...) if name in draws else None
            if (
                found is None
                or found.shape[2:] != member.shape
                or not _same_labels(found, member.coords)
            ):
                raise InputError(
                    f"These draws are not this model's: they lack its parameter {name!r}, with the "
                    f"entries {member.labels[:6]}. Pass the result of this model's sample()."
                )
            self._arrays[name] = found.to_numpy().reshape(len(self), *member.shape)

    @classmethod
    def of(cls, space: ParameterSpace, idata: Any) -> "Draws":
        if not hasattr(idata, "posterior"):
            raise InputError(f"Pass the result of sample(), not a {type(idata).__name__}.")
        return cls(space, groups_of(idata)["posterior"])

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def spread(self, count: int) -> Integers:
        """The positions of `count` draws, evenly spaced."""
        return ((np.arange(count) + 0.5) * len(self) / count).astype(np.int64)

    def values(self, positions: Integers | None = None) -> Iterator[Values]:
        for position in range(len(self)) if positions is None else positions:
            yield self.space.values({name: each[position] for name, each in self._arrays.items()})

    def centre(self) -> Values:
        """The draw that lies nearest to the medians."""
        flat = self.flat().reshape(len(self), -1)
        gaps = (flat - np.median(flat, axis=0)) / (flat.std(axis=0) + 1e-300)
        return next(self.values((gaps**2).sum(axis=1).argmin()[None]))

    def flat(self) -> Floats:
        """(chains, draws, entries of `fit.params`)."""
        return self.space.flatten(self._arrays).reshape(*self.shape, -1)

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each entry's mean, sd, equal-tailed interval, rank-normalised R-hat and bulk ESS."""
        flat = self.flat()
        chains = xr.Dataset({"all": (("chain", "draw", "entry"), flat)})
        lower, upper = np.quantile(flat, [alpha / 2, 1 - alpha / 2], axis=(0, 1))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ess = az.ess(chains)["all"].to_numpy()
            r_hat = az.rhat(chains)["all"].to_numpy() if self.shape[0] > 1 else np.nan
        columns = {"mean": flat.mean(axis=(0, 1)), "sd": flat.std(axis=(0, 1))}
        columns |= {"lower": lower, "upper": upper, "r_hat": r_hat, "ess": ess}
        return pd.DataFrame(columns, self.space.labels)

    def labelled(self, rows: Any, dims: dict[str, Any]) -> xr.DataArray:
        """One result for each draw, with the posterior's own chain and draw."""
        array = np.asarray(rows)
        coords = {name: self.dataset[name].to_numpy() for name in ("chain", "draw")} | dims
        return xr.DataArray(array.reshape(*self.shape, *array.shape[1:]), coords, list(coords))


def _same_labels(found: xr.DataArray, coords: dict[str, Any]) -> bool:
    return all(
        dim not in found.coords or found[dim].to_numpy().tolist() == list(labels)
        for dim, labels in coords.items()
    )
