"""The README and the manual show what their examples print and draw. `make docs` rewrites both."""

import re

import pytest
from shared_files import shared_path

import censura as cs
from censura.cli import main
from docs import examples
from docs.examples import EXAMPLE, FIGURES, PAGES, ROOT

NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e([-+]\d+))?")
DRAWN = re.compile(r"\.sample\(|import pymc|--bayes")
MANUAL = "".join(page.read_text("utf-8") for page in PAGES)


def case(page):
    code = "".join(example["code"] for example in EXAMPLE.finditer(page.read_text("utf-8")))
    return pytest.param(page, id=page.stem, marks=[pytest.mark.bayes] if DRAWN.search(code) else [])


def assert_shows(shown, printed, share):
    """The same words, and numbers to within this share or two units of their last digit."""
    assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split()
    for old, new in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True):
        digit = 10.0 ** (int(old[2] or 0) - len(old[1])) if old[1] else 0
        assert float(new[0]) == pytest.approx(float(old[0]), rel=share, abs=2 * digit), printed


@pytest.mark.parametrize("page", [case(page) for page in examples.pages()])
def test_a_page_shows_what_it_makes(page, tmp_path, monkeypatch):
    text, sampled = page.read_text("utf-8"), False
    for name in examples.lacking(text):
        monkeypatch.setenv("CENSURA_DATA", str(shared_path(f"data/{name}.csv").parent))
    outputs = examples.outputs(text, tmp_path)
    for (_, code, shown), printed in zip(EXAMPLE.findall(text), outputs, strict=True):
        # Draws differ between versions of the sampler, by their Monte Carlo error.
        sampled = sampled or bool(DRAWN.search(code))
        assert_shows(shown, printed, 0.1 if sampled else 0.01)
    # The README borrows the manual's figures.
    if page.parent != ROOT:
        made = {figure.name for figure in examples.figure_sources(text, tmp_path)}
        assert made == set(re.findall(r"\(figures/(.*?)\)", text))


def test_the_figures_kept_are_those_shown():
    shown = set(re.findall(r"figures/([\w-]+\.png)", MANUAL))
    assert {file.name for file in FIGURES.iterdir()} == shown


def test_the_commands_that_are_only_shown_parse():
    scripts = re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL)
    calls = [call for script in scripts for call in examples.commands(script)]
    assert {name for name, *_ in calls} == set(main.commands)
    for name, *arguments in calls:
        main.commands[name].make_context(name, arguments)


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: censura\.(\S+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(cs.__all__) - set(listed) == set()
