"""The few lines in which summaries and reports say how their responses were read."""

from collections.abc import Sequence

import pandas as pd

from censura.data.syntax import Term

_PLAIN = "Numbers as they stand, with no flag or limit."


def account_of(frame: pd.DataFrame, terms: Sequence[Term]) -> dict[str, str]:
    """How `read_table` read these responses, and what it left out; empty for any other table."""
    readings = frame.attrs.get("reading")
    if not isinstance(readings, dict):
        return {}
    lines = {"layout": f"{frame.attrs['layout']}."} if frame.attrs.get("layout") else {}
    for term in terms:
        said = [readings[term.column]] if term.column in readings else []
        if term.censorings or term.form != "column":
            said.append(f"Censored as in {term._replace(transform=None).name(full=True)}.")
        lines[term.column] = " ".join(said) or _PLAIN
    plain = [name for name, text in lines.items() if text == _PLAIN]
    lines = {name: text for name, text in lines.items() if text != _PLAIN}
    if plain:
        lines[", ".join(plain[:6]) + ", ..." * (len(plain) > 6)] = _PLAIN
    left_out = frame.attrs.get("left_out")
    return lines | ({"left out": "; ".join(left_out) + "."} if left_out else {})
