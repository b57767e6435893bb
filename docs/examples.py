"""Run the examples of the README and the manual, and write their outputs and figures into them.

A page's Python blocks run in turn, in one namespace. What a block prints goes into the text block
straight after it. A figure that it saves as NAME.png goes to figures/NAME.png. A page that needs a
dataset which is not at hand keeps what it shows.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import pandas as pd

import censura as cs

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)


def pages():
    every = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    return [page for page in every if EXAMPLE.search(page.read_text("utf-8"))]


def lacking(text):
    """The datasets that a page loads, and that neither ship nor lie in CENSURA_DATA."""
    shipped, folder = cs.datasets.available()["shipped"], Path(os.environ.get("CENSURA_DATA", ""))
    names = set(re.findall(r'datasets\.load\("(\w+)"\)', text))
    return sorted(n for n in names if not (shipped[n] or (folder / f"{n}.csv").is_file()))


def outputs(text, folder):
    """What each example prints, when run in this folder."""
    from matplotlib import pyplot as plt

    names, printed = {"__name__": "__main__"}, []
    for code, _ in EXAMPLE.findall(text):
        stream, whole = (
            io.StringIO(),
            pd.option_context("display.width", 110, "display.max_columns", 30),
        )
        with contextlib.chdir(folder), contextlib.redirect_stdout(stream), whole:
            exec(code, names)
        printed.append("".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines()))
        plt.close("all")
    return printed


def rebuild(page):
    text = page.read_text("utf-8")
    if absent := lacking(text):
        print(f"{page.name}: kept as it is, for want of {', '.join(absent)}")
        return
    with tempfile.TemporaryDirectory() as folder:
        printed = iter(outputs(text, folder))
        for figure in Path(folder).glob("*.png"):
            if f"figures/{figure.name}" in text:
                shutil.copy(figure, FIGURES)

    def shown(example):
        output = next(printed)
        return f"```python\n{example[1]}```\n" + f"\n```text\n{output}```\n" * bool(output)

    page.write_text(EXAMPLE.sub(shown, text), "utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", cs.CensuraWarning)
    for page in map(Path, sys.argv[1:]) if sys.argv[1:] else pages():
        rebuild(page)
