"""A row of results, and the tables that rows make in docs/performance.md."""

import re
from typing import NamedTuple

HEADERS = ("Job", "Time", "Result", "Target", "Accuracy", "Peak MB")


class Missing(Exception):
    """A job cannot run here. The message is what it needs."""


class Row(NamedTuple):
    """By default a row has its job's name, and the peak memory of its job's process."""

    seconds: float | None = None
    result: str = ""
    target: str = ""
    accuracy: str = ""
    name: str | None = None
    megabytes: float | None = None

    def cells(self) -> tuple[str, ...]:
        time = "" if self.seconds is None else duration(self.seconds)
        return self.name, time, self.result, self.target, self.accuracy, f"{self.megabytes:.0f}"


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{1e6 * seconds:.3g} µs"
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def line(cells) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


HEAD = [line(HEADERS), line(["---"] * len(HEADERS))]


def recorded(page: str, group: str, about: str, rows: list[Row], whole: bool) -> str:
    """The page with a group's table renewed. Unless the run was whole, its other rows stay.

    A new group gets a section at the end, from its docstring ``about``.
    """
    mark = f"<!-- rows: {group} -->\n\n"
    if mark not in page:
        title, _, method = about.partition("\n")
        parts = page.rstrip(), f"## {title.rstrip('.')} (`{group}`)", method.strip(), mark
        page = "\n\n".join(filter(None, parts))
    before, _, after = page.partition(mark)
    table = re.match(r"(\|.*\n)*", after).group()
    lines = ([] if whole else table.splitlines()[len(HEAD) :]) + [line(r.cells()) for r in rows]
    by_name = {text.partition(" | ")[0]: text for text in lines}
    return before + mark + "\n".join([*HEAD, *by_name.values(), ""]) + after[len(table) :]
