"""The clusters of `fit(cluster=)`."""

from typing import Any

import numpy as np
import pandas as pd

from censura.data.columns import column_source
from censura.data.design import read_groups
from censura.engines.protocol import Engine
from censura.errors import InputError
from censura.kernels.arrays import Integers
from censura.models.inputs.formula import Inputs


def read_clusters(inputs: Inputs, engine: Engine, cluster: Any, cov_type: str | None) -> Integers:
    """The cluster of each of the engine's blocks."""
    if cluster is None or cov_type not in (None, "sandwich", "cluster"):
        raise InputError(
            "Cluster-robust errors need cluster=, a column, and no cov_type other than 'sandwich'."
        )
    frame = inputs.frame
    if not isinstance(cluster, str):
        if np.shape(cluster) != inputs.kept.shape:
            raise InputError(f"cluster must name a column, or label all {len(inputs.kept):,} rows.")
        if isinstance(cluster, pd.Series) and not cluster.index.equals(inputs.source.index):
            raise InputError("cluster has another index than the data. Give the column's name.")
        frame = pd.DataFrame({"cluster": np.asarray(cluster)[inputs.kept]}, frame.index)
        cluster = "cluster"
    source, codes = column_source(frame, cluster, "cluster"), read_groups([cluster], frame).codes
    clusters = np.zeros(engine.n_blocks, dtype=np.int64)
    clusters[engine.block_of_row[::-1]] = codes[::-1]
    source.refuse(
        codes != clusters[engine.block_of_row],
        "{value} parts this row from an earlier one that the model ties to it. A cluster must hold "
        "whole subjects, or whole stretches of a series. Give coarser clusters, or none.",
    )
    if not codes.any():
        raise InputError(f"{source.title} has one value. Robust errors need many clusters.")
    return clusters
