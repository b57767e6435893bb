"""A program written against the first release prints what it printed there."""

import runpy
from pathlib import Path

import pytensor
import pytest

FOLDER = Path(__file__).parent


@pytest.mark.bayes
def test_the_program_runs_unchanged(capsys):
    with pytensor.config.change_flags(cxx=""):
        runpy.run_path(str(FOLDER / "analysis.py"))
    assert capsys.readouterr().out == (FOLDER / "analysis.txt").read_text("utf-8")
