"""What the fits of models with independent blocks share."""

import numpy as np
import pandas as pd
from scipy import special

from censura.likelihood.result import critical_value
from censura.models.fit import Fit
from censura.models.tables import statistics_table
from censura.structure.block_structure import BlockStructure
from censura.structure.latent import Latent, latent_mixtures


class BlockFit(Fit):
    """A fit whose rows or subjects are independent."""

    _structure: BlockStructure

    def distances(self) -> pd.DataFrame:
        """Each block's squared Mahalanobis distance from its location, to expose outliers.

        Returns
        -------
        DataFrame
            `cells` that are not missing; the `distance`, which is chi-squared, or `cells` times an
            F variable for a t family; its `p_value`; and the block's `weight`. Distance and
            p-value are averaged over the censored cells.
        """
        structure, nu = self._structure, self._values.get("nu")
        rows = []
        for history in structure.unseen(self._values).histories(np.arange(structure.n_blocks), 250):
            cells = len(history.seen) - structure.family.skew
            each = (history.white[:cells] ** 2).sum(axis=0)
            if not cells:
                rows.append((0, np.nan, np.nan))
                continue
            tail = (
                special.chdtrc(cells, each)
                if nu is None
                else special.fdtrc(cells, nu, each / cells)
            )
            rows.append((cells, each @ history.shares, tail @ history.shares))
        table = pd.DataFrame(rows, self.model._block_index(), ["cells", "distance", "p_value"])
        return table.assign(weight=self.weights.to_numpy())

    def _latent_table(self, latent: Latent, names: list[str], alpha: float) -> pd.DataFrame:
        critical_value(alpha)
        summaries = [
            (
                law.mean(),
                np.sqrt(law.variance),
                law.quantile(alpha / 2),
                law.quantile(1 - alpha / 2),
            )
            for law in latent_mixtures(self._structure, self._values, latent)
        ]
        columns = dict(
            zip(("mean", "sd", "lower", "upper"), np.swapaxes(summaries, 0, 1), strict=True)
        )
        return statistics_table(columns, self.model._block_index(), names, "effect")
