import pandas as pd
import pytest
from shared_files import shared_path

import censura as cs
from censura.data.datasets.conversions import convert


@pytest.mark.parametrize(
    "name",
    [
        "missouri_dioxin",
        "phosphorus",
        "cloud_ceiling",
        "trace_metals",
        "stellar_abundances",
        "uti",
        "wines",
        "actg315",
        "pce_groundwater",
        "xgass",
    ],
)
def test_sources_convert_to_the_known_tables(name):
    sources = pd.read_csv(shared_path("data/source/sources.csv"), index_col=0)
    entry = cs.datasets.loading._catalogue()[name]
    assert entry["sha256"] in sources.to_numpy()
    converted = convert(name, shared_path(f"data/source/{entry['url'].rpartition('/')[2]}"))
    known = pd.read_csv(shared_path(f"data/{name}.csv"))
    pd.testing.assert_frame_equal(converted, known, check_dtype=False)


def test_the_users_folder_comes_first_and_offline_says_what_to_do(tmp_path, monkeypatch):
    def offline(*_, **__):
        raise OSError

    monkeypatch.setattr("pooch.retrieve", offline)
    monkeypatch.setenv("CENSURA_DATA", str(tmp_path))
    with pytest.raises(cs.InputError, match=r"put wines\.csv in a folder"):
        cs.datasets.load("wines")
    (tmp_path / "wines.csv").write_text("alcohol\n13\n")
    assert cs.datasets.load("wines")["alcohol"].tolist() == [13]
    assert cs.datasets.load("apple").shape == (18, 3)


def test_the_arkansas_tables_ship_with_their_credit():
    samples, days = cs.datasets.load("arkansas_ammonia"), cs.datasets.load("arkansas_flow")
    assert (len(samples), samples["censored"].sum(), len(days)) == (254, 115, 8401)
    assert samples["date"].isin(days["date"]).all()
    assert samples["date"].dt.year.agg(["min", "max"]).tolist() == [1990, 2012]
    assert "Geological Survey" in samples.attrs["credit"]
    assert (
        cs.describe(cs.read_table(cs.datasets.path("arkansas_ammonia")))["left"]["ammonia"] == 115
    )
    with pytest.raises(cs.InputError, match="No dataset 'wines' is shipped"):
        cs.datasets.path("wines")
