"""The manual's tables, a row for each design, from the full ones in results/."""

from pathlib import Path

import pandas as pd
from frequentist import DESIGNS

RESULTS = Path(__file__).parent / "results"
COEFFICIENTS = r"(alpha|beta|mu_x|predictor_coef|s\()"


def markdown(table):
    """Without padding, which would be half of the page."""
    cells = table.map(lambda cell: f"{cell:.3f}" if isinstance(cell, float) else str(cell))
    rows = [list(table), ["---"] * table.shape[1], *cells.to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _coverage(rows):
    ends = rows["coverage"].agg(["min", "max"]).dropna()
    return " to ".join(dict.fromkeys(f"{100 * end:.1f}" for end in ends))


def _bias(rows):
    """The median's, since one estimate at a cap would swamp the mean."""
    return f"{(rows['median bias'] / rows['mean se']).abs().max():.2f}"


def _ranks(name):
    file = RESULTS / f"ranks-{name}.csv"
    if not file.exists():
        return ""
    row = pd.read_csv(file).iloc[0]
    return f"{row['adjusted p']:.2f} ({row['fits'] - row['failed']:.0f})"


def _results(wrong):
    for name, design in DESIGNS.items():
        if (len(design.families) > 1) == wrong and (RESULTS / f"{name}.csv").exists():
            yield name, pd.read_csv(RESULTS / f"{name}.csv")


def true_model():
    rows = []
    for name, table in _results(wrong=False):
        cases = table.drop_duplicates("size")
        larger = table[table["size"] == table["size"].max()]
        is_coefficient = larger["parameter"].str.match(COEFFICIENTS)
        rows.append(
            {
                "Design": name,
                "Sizes": ", ".join(map(str, cases["size"])),
                "Failed": f"{cases['failed'].sum()} of {cases['fits'].sum()}",
                "Bias, coefficients": _bias(larger[is_coefficient]),
                "Bias, others": _bias(larger[~is_coefficient]),
                "Coverage, coefficients": _coverage(larger[is_coefficient]),
                "Coverage, others": _coverage(larger[~is_coefficient]),
                "Ranks' p": _ranks(name),
            }
        )
    return markdown(pd.DataFrame(rows))


def wrong_model():
    rows = []
    for name, table in _results(wrong=True):
        cases = table.drop_duplicates("family")
        row = {"Design": name, "Size": cases["size"].iloc[0]}
        row["Failed"] = f"{cases['failed'].sum()} of {cases['fits'].sum()}"
        for tails, (_, own) in zip(
            ("light", "t"), table.groupby("family", sort=False), strict=True
        ):
            row |= {f"Bias, {tails}": _bias(own), f"Coverage, {tails}": _coverage(own)}
        rows.append(row)
    return markdown(pd.DataFrame(rows))
