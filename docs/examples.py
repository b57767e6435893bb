"""Run the examples of the README and the manual, and write their outputs and figures into them.

A page's examples run in turn, in one folder and one namespace. They are its Python blocks, and the
shell blocks that have a text block straight after them, which is where an example's output goes.
A figure saved as NAME.png goes to figures/NAME.png, and so does a picture of NAME/report.html if
Chromium is installed. A page that needs a dataset which is not at hand keeps what it shows.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
from click.testing import CliRunner

import censura as cs
from censura.cli import main

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"```(?P<language>python|sh(?=\n[^`]*```\n\n```text))\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<shown>.*?)```\n)?",
    re.DOTALL,
)


def pages():
    return [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))]


def lacking(text):
    """The datasets that a page loads, and that neither ship nor lie in CENSURA_DATA."""
    shipped, folder = cs.datasets.available()["shipped"], Path(os.environ.get("CENSURA_DATA", ""))
    names = set(re.findall(r'datasets\.load\("(\w+)"\)', text))
    return sorted(n for n in names if not (shipped[n] or (folder / f"{n}.csv").is_file()))


def commands(script):
    """The arguments of each call of censura in a shell block."""
    lines = (shlex.split(line, comments=True) for line in script.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] == ["censura"]]


def run_shell(script):
    for arguments in commands(script):
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        if result.exit_code:
            raise RuntimeError(f"censura {shlex.join(arguments)}\n{result.output}")
        print(result.stdout, end="")


def outputs(text, folder):
    """What each example prints, when run in this folder."""
    from matplotlib import pyplot as plt

    names, printed = {"__name__": "__main__"}, []
    for language, code, _ in EXAMPLE.findall(text):
        with (
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()) as stream,
            pd.option_context("display.width", 110, "display.max_columns", 30),
        ):
            if language == "sh":
                run_shell(code)
            else:
                exec(code, names)
        printed.append("".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines()))
        plt.close("all")
    return printed


def figure_sources(text, folder):
    """For each figure that a page shows, the picture or the report that its examples wrote."""
    names = re.findall(r"figures/([\w-]+)\.png", text)
    return {
        FIGURES / f"{name}.png": source
        for name in names
        for source in (Path(folder, name, "report.html"), Path(folder, f"{name}.png"))
        if source.is_file()
    }


def photograph(report, figure):
    if not (browser := shutil.which("chromium")):
        print(f"{figure.name}: kept as it is, for want of chromium")
        return
    options = "--headless --disable-gpu --disable-background-networking"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        # Chromium will not start as root within its sandbox.
        options += " --no-sandbox"
    picture = ["--hide-scrollbars", "--window-size=1150,770", f"--screenshot={figure}"]
    command = [browser, *options.split(), *picture, report.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)


def rebuild(page):
    text = page.read_text("utf-8")
    if absent := lacking(text):
        print(f"{page.name}: kept as it is, for want of {', '.join(absent)}")
        return
    with tempfile.TemporaryDirectory() as folder:
        printed = iter(outputs(text, folder))
        for figure, source in figure_sources(text, folder).items():
            (photograph if source.suffix == ".html" else shutil.copy)(source, figure)

    def shown(example):
        code, output = f"```{example['language']}\n{example['code']}```\n", next(printed)
        return f"{code}\n```text\n{output}```\n" if output else code

    page.write_text(EXAMPLE.sub(shown, text), "utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", cs.CensuraWarning)
    for page in map(Path, sys.argv[1:]) if sys.argv[1:] else pages():
        rebuild(page)
