import json
import subprocess
import sys
from html.parser import HTMLParser

import examples
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import censura as cs
from censura.cli import main

SCRIPT = "<script>alert(1)</script>"
CALLS = {
    "regression": ["a + b + c ~ x"],
    "mixed": ["y ~ week", "--groups", "subject", "--time", "week", "--correlation", "ar"],
    "measurement_error": ["a + b ~ x", "--model", "measurement-error"],
    "autoregressive": ["y ~ x", "--model", "autoregressive", "--time", "t"],
    "spatial": ["y ~ 1", "--coords", "east,north"],
}


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def file(tmp_path):
    frame = examples.regression_frame().assign(site=["=1+1", "@b"] * 60)
    frame.rename(columns={"a": SCRIPT, "c": "=cmd()"}).to_csv(tmp_path / "lab.csv", index=False)
    return tmp_path / "lab.csv"


def tags_and_text(path):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(path.read_text("utf-8"))
    return tags, " ".join(texts)


@pytest.mark.parametrize("kind", CALLS)
def test_every_model_fits_as_in_python(kind, tmp_path):
    fit = examples.fitted(kind)
    fit.model.data.to_csv(tmp_path / "data.csv", index=False)
    result = run("fit", tmp_path / "data.csv", *CALLS[kind], "--json", "--out", tmp_path / "out")
    content = json.loads(result.stdout)
    assert content["loglik"] == pytest.approx(fit.loglik, abs=1e-4)
    assert content["estimates"].keys() == fit.estimates.keys()
    assert len(pd.read_csv(tmp_path / "out/imputed.csv")) == len(fit.model.data)


@pytest.mark.parametrize("more", [[], ["--by", "site", "--separately"]])
def test_users_text_stays_text(file, tmp_path, more):
    out = tmp_path / "out"
    assert run("fit", file, f"`{SCRIPT}` + `=cmd()` ~ x", "--out", out, *more).exit_code == 0
    tags, text = tags_and_text(out / "report.html")
    assert "script" not in tags and SCRIPT in text
    for path in out.glob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str).fillna("").stack()
        assert not cells.str.match("[=@+]").any()


def test_names_and_cells_are_never_evaluated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('touched', 'w')"
    frame = examples.regression_frame().rename(columns={"x": code}).assign(g=[code, "b"] * 60)
    frame.to_csv("lab.csv", index=False)
    assert run("fit", "lab.csv", f"a ~ `{code}` * g + I(`{code}` ** 2)").exit_code == 0
    assert not (tmp_path / "touched").exists()


def test_nothing_is_replaced_without_force(file, tmp_path):
    kept = tmp_path / "out/report.html"
    kept.parent.mkdir()
    kept.write_text("mine")
    result = run("fit", file, "b ~ x", "--out", kept.parent)
    assert result.exit_code == 2 and "--force" in result.stderr
    assert [path.read_text() for path in kept.parent.iterdir()] == ["mine"]
    assert run("fit", file, "b ~ x", "--out", kept.parent, "--force").exit_code == 0
    assert "img" in tags_and_text(kept)[0] and len(list(kept.parent.iterdir())) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lead ~ x"], "no column 'lead'"),
        (["b"], "one ~"),
        (["b ~ x", "--order", "2"], "--order is not for"),
        (["b ~ x", "--model", "mixed"], "needs --groups"),
        (["b ~ x", "--by", "site", "--bayes"], "one fit"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(file, arguments, message):
    result = run("fit", file, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("\n") == 1
    assert run("describe", file.with_name("absent.csv")).exit_code == 2


def estimates(*arguments):
    content = json.loads(run("fit", *arguments, "--json").stdout)
    rows = content if isinstance(content, list) else content["parameters"]
    return [row["estimate"] for row in rows]


ONE_OR_MANY = pytest.mark.parametrize("many", [[], ["--by", "all", "--jobs", "1"]])


@ONE_OR_MANY
@pytest.mark.filterwarnings("ignore::censura.DataWarning")
def test_the_penalty_gives_a_wholly_censored_level_its_finite_estimate(many, tmp_path):
    lead = ["<1"] * 6 + ["<1", "1.2", "1.9", "2.4", "3.1", "4.5", "6.2"]
    data = pd.DataFrame({"lead": lead, "zone": ["up"] * 6 + ["down"] * 7, "all": "one"})
    data.to_csv(file := tmp_path / "wells.csv", index=False)
    fit = cs.Regression("log(lead) ~ zone", data).fit(penalized=True)
    found = estimates(file, "log(lead) ~ zone", "--penalized", *many)
    assert found == pytest.approx(fit.params.tolist(), rel=1e-6)
    assert estimates(file, "log(lead) ~ zone", *many)[1] < found[1] - 1


@ONE_OR_MANY
def test_the_seed_reaches_a_stochastic_fit(many, tmp_path):
    data = examples.regression_frame()[:40].assign(all="one")
    data.to_csv(file := tmp_path / "lab.csv", index=False)
    fit = cs.Regression("b ~ x", data).fit("saem", seed=7)
    found = estimates(file, "b ~ x", "--method", "saem", "--seed", 7, *many)
    assert found == pytest.approx(fit.params.tolist(), rel=1e-9)


def test_describe_counts_the_censored(file):
    rows = json.loads(run("describe", file, "b", "--by", "site", "--json").stdout)
    assert (
        sum(row["left"] for row in rows)
        == examples.regression_frame()["b"].str.startswith("<").sum()
    )


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "censura", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "--bayes" in done.stdout and "numpy" not in done.stderr


@pytest.mark.bayes
def test_the_demo_writes_a_posterior_that_opens(tmp_path):
    assert "r_hat" in run("demo", "--out", tmp_path).stdout
    with xr.open_dataset(tmp_path / "posterior.nc", group="posterior") as posterior:
        assert posterior["Sigma"].shape == (4, 1000, 2, 2)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
