"""Run groups of benchmarks, by default all, and print their tables.

A group is any file in this folder that defines ``JOBS``, a dict from a job's name to a function
of no arguments. The function returns a `support.Row`, or yields several with names of their
own. Each job has a new process and one thread. If it asks `support` for a dataset or an R package
that is not here, the rest of it is skipped.
"""

import argparse
import importlib
import re
import subprocess
import sys
from pathlib import Path

from support import Missing, Row, in_new_process, peak_megabytes
from support.rows import HEAD, line, recorded

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "performance.md"


def groups() -> list[str]:
    sources = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.py"))}
    return [name for name, source in sources.items() if re.search(r"^JOBS\b", source, re.M)]


def perform(group: str, job: str) -> tuple[list[Row], str | None]:
    """A job's rows, and what it needs if it stopped short."""
    rows = []
    try:
        made = importlib.import_module(group).JOBS[job]()
        for row in [made] if isinstance(made, Row) else made:
            megabytes = row.megabytes or peak_megabytes()
            rows.append(row._replace(name=row.name or job, megabytes=megabytes))
    except Missing as needed:
        return rows, str(needed)
    return rows, None


def run_group(group: str, only: str, record: bool) -> tuple[list[str], list[str]]:
    """Print a group's table, and return the jobs that were skipped and those that failed."""
    module = importlib.import_module(group)
    rows, skipped, failed = [], [], []
    print(f"{group}\n", *HEAD, sep="\n", flush=True)
    for job in (job for job in module.JOBS if only in job):
        try:
            made, needed = in_new_process(f"run.perform({group!r}, {job!r})")
        except subprocess.CalledProcessError:
            failed.append(f"{group}: {job}")
            continue
        for fields in made:
            rows.append(Row(*fields))
            print(line(rows[-1].cells()), flush=True)
        if needed:
            skipped.append(f"{group}: {'the rest of ' * bool(made)}{job} needs {needed}")
    print()
    if record and rows:
        whole = not (only or skipped or failed)
        page = recorded(PAGE.read_text("utf-8"), group, module.__doc__ or group, rows, whole)
        PAGE.write_text(page, "utf-8")
    return skipped, failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("groups", nargs="*", help=", ".join(groups()))
    parser.add_argument("--only", default="", metavar="TEXT", help="jobs with this in their names")
    parser.add_argument("--record", action="store_true", help="write to docs/performance.md")
    options = parser.parse_args()
    if unknown := sorted(set(options.groups) - set(groups())):
        parser.error(f"no group is named {unknown[0]}; choose from {', '.join(groups())}")
    runs = [run_group(group, options.only, options.record) for group in options.groups or groups()]
    skipped, failed = ([job for jobs in part for job in jobs] for part in zip(*runs, strict=True))
    for title, jobs in (("Skipped", skipped), ("Failed", failed)):
        if jobs:
            print(f"{title}:", *jobs, sep="\n- ")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
