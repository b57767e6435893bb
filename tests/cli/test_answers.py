import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import censura as cs
from censura.cli import main

FORMULA = "log(lead) ~ zone + factor(depth) + years(date)"


@pytest.fixture
def file(tmp_path):
    rng, dates = np.random.default_rng(0), pd.date_range("2010-01-01", periods=60, freq="45D")
    frame = pd.DataFrame({"zone": ["=up", "<b>down", "side"] * 20, "depth": [1, 2] * 30})
    lead = np.exp(rng.normal(size=60) - np.arange(60) / 60).round(3)
    frame = frame.assign(lead=np.where(lead < 0.3, "<0.3", lead), zinc=rng.normal(5, 1, 60))
    frame.assign(date=dates, well=np.arange(60) // 6).to_csv(tmp_path / "lab.csv", index=False)
    return tmp_path / "lab.csv"


def run(*arguments):
    return CliRunner().invoke(main, ["fit", *map(str, arguments)], catch_exceptions=False)


def test_json_holds_what_python_gives(file):
    asked = "--means zone --at depth=2 --original-scale --contrasts zone --ratio --reference side"
    asked += " --adjust holm --trend date --anova --test zone=0 --influence well --json"
    found = json.loads(run(file, FORMULA, *asked.split()).stdout)
    fit, at = cs.Regression(FORMULA, cs.read_table(file)).fit(), {"depth": 2}
    expected = {
        "means": fit.means(at={"zone": None} | at, original_scale=True),
        "contrasts": fit.contrasts("zone", at=at, ratio=True, reference="side", adjust="holm"),
        "trend": fit.trend("date", at=at),
        "anova": fit.anova(),
        "influence": fit.influence("well"),
    }
    for key, table in expected.items():
        pd.testing.assert_frame_equal(
            pd.DataFrame(found[key]), table.reset_index(), check_dtype=False
        )
    assert found["test"][0]["p_value"] == pytest.approx(fit.anova().loc["zone", "p_value"])


def test_text_files_and_the_report_keep_labels_as_text(file, tmp_path):
    out = tmp_path / "out"
    result = run(
        file, "log(lead) + zinc ~ zone", "--means", "well", "--contrasts", "zone", "--out", out
    )
    assert "Differences of means on the modelled scale" in result.stdout
    assert pd.read_csv(out / "means.csv").shape == (20, 6)
    assert not pd.read_csv(out / "contrasts.csv")["zone"].str.startswith("=").any()
    page = (out / "report.html").read_text("utf-8")
    assert all(f"<h2>{name}</h2>" in page for name in ("Terms", "Means", "Contrasts", "Pairs"))
    assert "&lt;b&gt;down" in page and "<b>down" not in page


@pytest.mark.bayes
def test_the_posterior_answers_too(file):
    found = json.loads(
        run(file, "log(lead) ~ 1", "--means", "all", "--bayes", "--draws", 100, "--json").stdout
    )
    (fitted,), (drawn,) = found["means"], found["posterior_means"]
    assert drawn["estimate"] == pytest.approx(fitted["estimate"], abs=0.4 * fitted["se"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--ratio", "goes with --contrasts"),
        ("--anova --by well", "is for one fit"),
        ("--means zones", "'zone'"),
        ("--means all --at depth=3", "3"),
        ("--means all --original-scale --family student_t", "--median"),
    ],
)
def test_bad_requests_are_refused(file, flags, words):
    result = run(file, FORMULA, *flags.split())
    assert result.exit_code == 2
    assert words in result.stderr
