"""What the fits of models with elliptical blocks share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from censura.engines.blocks.engine import BlockEngine
from censura.engines.variogram import Pairs, bin_means, semivariances
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.likelihood.driver import require_count
from censura.models.fit import Fit
from censura.results.tables import Seed, generator


class BlockFit(Fit):
    """A fit whose rows or subjects are independent."""

    def _block_engine(self) -> BlockEngine:
        assert isinstance(self._engine, BlockEngine)
        return self._engine

    def distances(self) -> pd.DataFrame:
        """Each block's squared Mahalanobis distance from its location, to expose outliers.

        Returns
        -------
        DataFrame
            `cells` that are not missing; the `distance`, which is a chi-squared variable divided by
            the family's mixing variable; its `p_value`; and the block's `weight`. Distance and
            p-value are averaged over the censored cells.
        """
        mixing, rows = self._engine.family.mixing, list[tuple[int, Any, Any]]()
        for cells, each, shares in self._distances(250):
            if not cells:
                rows.append((0, np.nan, np.nan))
                continue
            tail = mixing.distance_tail(self._values, cells, each)
            rows.append((cells, each @ shares, tail @ shares))
        table = pd.DataFrame(rows, self.model._block_index(), ["cells", "distance", "p_value"])
        return table.assign(weight=self.weights.to_numpy())

    def _distances(self, points: int) -> Iterable[tuple[int, Floats, Floats]]:
        """For each block: its cells, its distance at about so many points, and their shares."""
        engine = self._block_engine()
        for history in engine.given_data(self._values).histories(
            np.arange(engine.n_blocks), points
        ):
            cells = len(history.seen) - engine.family.skew
            yield cells, (history.white[:cells] ** 2).sum(axis=0), history.shares


def variogram_table(fit: Fit, pairs: Pairs, bins: int, seed: Seed) -> pd.DataFrame:
    """The binned semivariances of the pairs in which neither response is missing."""
    require_count("bins", bins)
    engine = fit._engine
    present = ~engine.response.is_missing[:, 0]
    pairs = pairs.only(present[pairs.left] & present[pairs.right])
    if not len(pairs.left):
        raise InputError("There are no pairs of values within reach to make a variogram of.")
    amounts = semivariances(engine, fit._values, pairs, generator(seed))
    counts, *means = bin_means(pairs.distance, bins, *amounts)
    table = dict(zip(("distance", "semivariance", "model"), means, strict=True))
    return pd.DataFrame(table | {"pairs": counts})
