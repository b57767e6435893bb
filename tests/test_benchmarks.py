"""The benchmarks' runner, on a copy of it with a group of its own and no shared folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.support.rows import Row, recorded

GROUP = '''"""Trials.

Their method.
"""
from support import Row, dataset, in_r

def partly():
    yield Row(0.002, "ours")
    in_r("absentpackage", "cat(1)")

JOBS = {"with R": partly, "with data": lambda: dataset("classic/meuse")}
'''


def test_a_new_file_is_run_and_recorded_and_its_needs_are_listed(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "benchmarks", tmp_path / "benchmarks")
    (tmp_path / "benchmarks/trials.py").write_text(GROUP)
    (tmp_path / "docs").mkdir()
    (page := tmp_path / "docs/performance.md").write_text("# Performance\n")
    done = subprocess.run(
        [sys.executable, tmp_path / "benchmarks/run.py", "trials", "--record"],
        env=os.environ | {"CENSURA_SHARED": str(tmp_path / "absent")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "with data needs data/classic/meuse.csv" in done.stdout
    assert "package absentpackage" in done.stdout
    assert "## Trials (`trials`)\n\nTheir method." in page.read_text()
    assert "| with R | 2 ms | ours |" in page.read_text()


def test_recording_keeps_other_groups_and_the_rows_that_did_not_run():
    def rows(**seconds):
        return [Row(value, name=name, megabytes=1) for name, value in seconds.items()]

    page = recorded("", "one", "One.", rows(a=1, b=2), whole=True)
    page = recorded(page, "two", "Two.", rows(a=1), whole=True)
    assert recorded(page, "one", "", rows(a=3), whole=False) == page.replace("1 s", "3 s", 1)
    assert "| b |" not in recorded(page, "one", "", rows(a=1), whole=True)
