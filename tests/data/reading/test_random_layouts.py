"""Random tables in random layouts are read rightly, or met by a message that names the column."""

import io
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import censura as cs

RESULTS = ["Messwert", "valeur", "Pb", "uitslag", "測定値", "x17", "lead (ug/l)", "Result", "y"]
FLAGS = ["Vorzeichen", "opérateur", "kode", "記号", "v2", "Q", "note", "{}_flag", "D_{}", "{}Cen"]
# What a flag holds beside a non-detect, and beside a detect.
CODES = [
    ("<", ""),
    ("<", "="),
    ("<=", "=="),
    ("U", ""),
    ("U", "J"),
    ("ND", ""),
    ("<LQ", ""),
    ("Not detected", "Detected"),
    ("nicht nachweisbar", "nachweisbar"),
    ("alle rajan", "mitattu"),
    ("1", "0"),
    ("0", "1"),
    ("N", "Y"),
    ("TRUE", "FALSE"),
    ("oui", "non"),
    ("*", ""),
]
SPELLINGS = ["<{}", "< {}", "ND<{}", "{} U", "≤{}", "-{}"]
FORMS = ["in the cell", "flag and limit", "flag and half", "flag and empty", "text twin"]


def random_table(rng):
    """The file's text, the true results and covariates, and the result's and its flag's names."""
    rows = int(rng.choice([20, 40, 150]))
    values = rng.lognormal(rng.uniform(-2, 5), rng.uniform(0.5, 1.5), rows)
    first = float(f"{np.quantile(values, rng.uniform(0.25, 0.6)):.1g}")
    limits = np.where(rng.random(rows) < rng.choice([1, 0.75]), first, 2 * first)
    below = values < limits
    below[:4], below[4:12], limits[:4] = True, False, first
    values = np.array(
        [float(f"{x:.3g}") for x in np.where(values > limits, values, limits + 3 * values)]
    )
    values = np.where(below, limits, values)
    name, form = str(rng.choice(RESULTS)), rng.choice(FORMS)
    flag = str(rng.choice(FLAGS)).format(name)
    text = np.array([f"{x:g}" for x in values], dtype=object)
    columns = {name: text}
    if form == "in the cell":
        spelling, flag = str(rng.choice(SPELLINGS)), name
        columns[name] = np.where(below, [spelling.format(x) for x in text], text)
    elif form == "text twin":
        columns = {name: np.where(below, "", text), flag: np.where(below, "<" + text, text)}
    else:
        columns[flag] = np.where(below, *CODES[rng.integers(len(CODES))])
    if form in ("flag and half", "flag and empty"):
        columns[str(rng.choice(["MDL", "Bestimmungsgrenze", "LQ"]))] = [f"{x:g}" for x in limits]
        halves = [f"{x / 2:g}" if form == "flag and half" else "" for x in limits]
        columns[name] = np.where(below, halves, text)
    others = {
        "tiefe": rng.uniform(1, 30, rows).round(2),
        "n": np.arange(rows),
        "grupo": rng.choice(["a", "b", "c"], rows),
        "sex": rng.choice(["M", "F", "U"], rows),
        "state": rng.choice(["ND", "SD", "MN", "MT"], rows),
        "treated": rng.integers(2, size=rows),
        "visits": rng.poisson(2, rows),
    }
    columns |= {key: cells for key, cells in others.items() if rng.random() < 0.5}
    frame = pd.DataFrame(columns)[list(rng.permutation(list(columns)))]
    content = frame.to_csv(index=False, sep=str(rng.choice([",", "\t", "|"])))
    covariates = frame[[key for key in ("tiefe", "n", "treated", "visits") if key in frame]]
    return content, cs.Censored.left(values, below), covariates, name, flag


def outcome(seed):
    """Whether the table was read rightly, whether a message named the column, and the messages."""
    content, truth, covariates, name, flag = random_table(np.random.default_rng(seed))
    right = False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = cs.read_table(io.StringIO(content))
            cs.describe(frame, name)
            right = cs.Censored.parse(frame[name]) == truth
            assert frame[covariates.columns].to_dict() == covariates.to_dict()
        except cs.InputError as error:
            warnings.warn(str(error), stacklevel=1)
    messages = " ".join(str(warning.message) for warning in caught)
    return right, repr(flag) in messages, messages


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_no_table_is_misread_in_silence(seed):
    right, named, messages = outcome(seed)
    assert right or named, messages


def test_most_tables_need_no_option():
    assert sum(outcome(seed)[0] for seed in range(30)) >= 18
