import json

import pytest
from click.testing import CliRunner
from curve_cases import DECAY, decay_data, decay_model

from censura.cli import main


@pytest.fixture
def run(tmp_path):
    decay_data().to_csv(tmp_path / "data.csv", index=False)
    return lambda *rest: CliRunner().invoke(main, ["fit", str(tmp_path / "data.csv"), *rest])


def test_a_curve_fits_as_in_python_and_writes_its_report(run, tmp_path):
    flags = "--start a=2 --start lk=-1 --groups id --random a+lk --predictors lk=arm --json --out"
    result = run(DECAY, "--variance", "combined", *flags.split(), str(tmp_path / "out"))
    fit = decay_model(predictors={"lk": "arm"}, variance="combined").fit()
    assert json.loads(result.stdout)["loglik"] == pytest.approx(fit.loglik, abs=1e-4)
    assert "beta[lk:arm[T.b]]" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_named_curve_needs_no_flags_and_fits_by_group(run):
    assert "Nonlinear with normal errors" in run("y ~ exponential(t)").stdout
    assert run("y ~ exponential(t)", "--by", "arm", "--jobs", "1").stdout.count("beta[k]") == 2


@pytest.mark.parametrize("start", ["a=2,lk", "a=2,lk=fast", "a=2,a=1"])
def test_a_bad_start_is_refused(run, start):
    result = run(DECAY, "--start", start)
    assert result.exit_code == 2 and "--start" in result.stderr
