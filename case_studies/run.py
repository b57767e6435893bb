"""Rebuild the named case studies, by default all, into results/."""

import importlib
import sys
import warnings
from pathlib import Path

from page import Page

import censura as cs

STUDIES = sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - {"page", "run"})

if __name__ == "__main__":
    # The pages list each fit's boundaries themselves.
    warnings.simplefilter("ignore", cs.BoundaryWarning)
    for name in sys.argv[1:] or STUDIES:
        print(name, flush=True)
        page = Page(name)
        importlib.import_module(name).write(page)
        page.save()
