"""The examples in the README and the manual run, and the README shows what its example prints."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def case(page):
    bayesian = re.search(r"\.sample\(|import pymc", "".join(blocks(page, "python")))
    return pytest.param(page, id=page.stem, marks=[pytest.mark.bayes] if bayesian else [])


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


@pytest.mark.parametrize(
    "page",
    [
        case(page)
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        if blocks(page, "python")
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})
    if shown := "".join(blocks(page, "text")):
        # The draws differ between versions of the sampler, by their Monte Carlo error.
        assert_allclose(numbers(capsys.readouterr().out), numbers(shown), rtol=0.1)
