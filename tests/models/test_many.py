"""Many fits, the bootstrap and simulation studies."""

import os
import threading
import time

import numpy as np
import pandas as pd
import pytest
from examples import KINDS, fitted, regression_frame
from numpy.testing import assert_allclose

import censura as cs


def wells(count):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"well": np.repeat(np.arange(count), 20), "x": rng.normal(size=20 * count)}
    )
    y = frame["x"] + rng.normal(size=len(frame))
    frame["y"] = cs.Censored.left(np.maximum(y, -1), y < -1).to_strings()
    frame.loc[frame["well"] == 3, "y"] = "<1"
    frame.loc[145, "y"], frame.loc[185, "x"] = "spilt", np.nan
    return frame


def test_each_group_gets_its_own_fit_or_the_reason_it_has_none():
    frame = wells(12)
    with pytest.warns(cs.CensuraWarning, match="3 of 12 failed"):
        table = cs.fit_many("y ~ x", frame, by="well").set_index("well")
    alone = cs.Regression("y ~ x", frame[frame["well"] == 5]).fit()
    assert table.loc[5, "estimate"].tolist() == alone.params.tolist()
    errors = table.loc[table["error"] != "", "error"]
    assert list(errors.index) == [3, 7, 9] and "row 145" in errors[7]


def test_analytes_are_fitted_separately_and_typos_raise():
    table = cs.fit_many("a + b + c ~ x", regression_frame(), separately=True, family="student_t")
    assert table.groupby("formula").size().to_dict() == {"a ~ x": 4, "b ~ x": 4, "c ~ x": 4}
    with pytest.raises(cs.InputError, match="no column 'd'"):
        cs.fit_many("d ~ x", regression_frame())


def test_processes_and_a_cluster_that_loses_a_worker_give_the_same_bits():
    distributed = pytest.importorskip("distributed")
    frame = wells(1000)
    local = cs.fit_many("y ~ x", frame, by="well", n_jobs=2)
    assert local["well"].nunique() == 1000 and (local["error"] != "").sum() == 3
    options = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        address, process = next(iter(client.run(os.getpid).items()))
        killed = []

        def kill_once_busy():
            while client.run(lambda dask_worker: dask_worker.state.executed_count)[address] < 5:
                time.sleep(0.02)
            os.kill(process, 9)
            killed.append(time.monotonic())

        threading.Thread(target=kill_once_busy, daemon=True).start()
        remote = cs.fit_many("y ~ x", frame, by="well", client=client)
        assert killed and killed[0] < time.monotonic()
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


@pytest.mark.parametrize(
    ("kind", "how"),
    [(kind, "parametric") for kind in KINDS] + [("regression", "block"), ("mixed", "block")],
)
def test_bootstrap_errors_agree_with_the_information(kind, how):
    fit = fitted(kind)
    result = fit.bootstrap(80, kind=how, n_jobs=1)
    covariance = fit.cov_params("sandwich" if how == "block" else "observed")
    rows = fit.params.index.str.startswith("beta")
    assert len(result.failures) == 0 and "80 replicates" in repr(result)
    assert_allclose(result.bse[rows], np.sqrt(np.diag(covariance))[rows], rtol=0.3)


def test_a_study_is_seeded_and_counts_its_failures():
    def trial(rng):
        if (x := rng.random()) < 0.2:
            raise ValueError("too small")
        return {"x": x}

    first, second = (cs.replicate(trial, 30, seed=1, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(first, second)
    assert set(first["error"]) == {"", "ValueError: too small"} and len(first) == 30


def test_fit_options_are_checked_and_their_warnings_kept():
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=30), "g": np.arange(30) % 5})
    with pytest.raises(cs.InputError, match="method= to fit_many itself"):
        cs.fit_many("y ~ 1", frame, fit_options={"method": "em"})
    table = cs.fit_many("y ~ 1", frame, fit_options={"cluster": "g"})
    assert table["warnings"].str.contains("only 5 clusters").all()
