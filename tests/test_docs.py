"""The README and the manual show what their examples print and draw. `make docs` rewrites both."""

import re

import pytest
from shared_files import shared_path

from docs.examples import EXAMPLE, FIGURES, ROOT, lacking, outputs, pages

NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e([-+]\d+))?")
DRAWN = re.compile(r"\.sample\(|import pymc")


def case(page):
    bayesian = DRAWN.search("".join(code for code, _ in EXAMPLE.findall(page.read_text("utf-8"))))
    return pytest.param(page, id=page.stem, marks=[pytest.mark.bayes] if bayesian else [])


def assert_shows(shown, printed, share):
    """The same words, and numbers to within this share or two units of their last digit."""
    assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split()
    for old, new in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True):
        digit = 10.0 ** (int(old[2] or 0) - len(old[1])) if old[1] else 0
        assert float(new[0]) == pytest.approx(float(old[0]), rel=share, abs=2 * digit), printed


@pytest.mark.parametrize("page", [case(page) for page in pages()])
def test_a_page_shows_what_it_makes(page, tmp_path, monkeypatch):
    text, sampled = page.read_text("utf-8"), False
    for name in lacking(text):
        monkeypatch.setenv("CENSURA_DATA", str(shared_path(f"data/{name}.csv").parent))
    for (code, shown), printed in zip(EXAMPLE.findall(text), outputs(text, tmp_path), strict=True):
        # Draws differ between versions of the sampler, by their Monte Carlo error.
        sampled = sampled or bool(DRAWN.search(code))
        assert_shows(shown, printed, 0.1 if sampled else 0.01)
    for name in re.findall(r"figures/([\w-]+\.png)", text):
        # The README borrows the manual's figures.
        assert (FIGURES / name).is_file() and ((tmp_path / name).is_file() or page.parent == ROOT)


def test_no_figure_is_left_over():
    shown = "".join(
        page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    )
    assert [file.name for file in FIGURES.iterdir() if f"figures/{file.name}" not in shown] == []
