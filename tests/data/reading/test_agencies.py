"""Files in the layouts of real agencies: as they are, re-saved, reordered and renamed."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from shared_files import shared_path

import censura as cs
from censura.cli import main

USUAL = {"detected": 8, "left": 4, "right": 0}
# For each file that does not settle everything: what the first message must name, the options
# that then read it, and the result.
OPEN = {
    "bc_ems_letter_m.csv": (
        "RESULT_LETTER",
        "--detected M",
        {"detected": 7, "left": 4, "right": 1},
    ),
    "wastewater_result_word.csv": ("Result", "--limit 100", USUAL | {"limits": "<100"}),
    "geochem_negative.csv": (
        "As_ppm",
        "--negative-limits As_ppm",
        USUAL | {"limits": "<0.1, <0.2"},
    ),
    "qpcr.csv": ("Undetermined", "--above Undetermined=40", {"right": 4, "limits": ">40"}),
    "rdl_flag.csv": ("Qualifier", "--detected TA", USUAL | {"limits": "<0.1", "min": 0.15}),
    "units_column.csv": ("Units", "--convert mg/l", USUAL | {"max": 1.4, "limits": "<0.1, <0.2"}),
    "side_by_side.xlsx": ("side by side", "--table 1", USUAL),
    "mic_combo.csv": ("first_part", "--first-part sxt", {"detected": 6, "limits": "<0.5, >4"}),
    "wqp_blanks.csv": ("lank", "--samples-only", USUAL),
    "wqp_limit_as_n.csv": ("mg/l as N", ["--same-unit", "mg/l as N=mg/l"], USUAL),
}
WARNED = {
    "equis_filled.csv": "'detect_flag' seems to mark the detects",
    "wqp_conflict.csv": "In 2 rows",
}
MORE = {
    "bc_ems.csv": {"n": 12, "missing": 0},
    "nhanes_lc.csv": {"limits": "<0.1"},
    "rdb_remarks.csv": {"missing": 1},
    "cens_uloq.csv": {"detected": 7, "interval": 4, "right": 1},
    "equis.csv": {"limits": "<0.1, <0.2"},
    "equis_filled.csv": {"detected": 4, "left": 8},
    "bdl_aql.csv": {"limits": "<1, >2420"},
    "interval_inf.csv": {"interval": 10},
    "mic_plain.csv": {"limits": "<-2, >4"},
    "two_digit_year.csv": USUAL,
    "wqp_conflict.csv": USUAL | {"missing": 2},
    "format_negative.xlsx": {"limits": "<0.1, <0.2"},
}
FILES = [
    "ea_wims.csv",
    "bc_ems.csv",
    "egret_remark.csv",
    "rdb_remarks.csv",
    "rdb_format_row.txt",
    "rdb_long_comment.txt",
    "nhanes_small.xpt",
    "cens_monolix.csv",
    "proucl.csv",
    "event_flag.csv",
    "sdtm_blq.csv",
    "all_bdl.csv",
    "esdat_cas.csv",
    "unused_column.csv",
    "mic_sign.tsv",
    "vizier.tsv",
    "wqp_flow_two_units.csv",
    "format_colour.xlsx",
]
FILES = list(dict.fromkeys([*FILES, *OPEN, *WARNED, *MORE]))
TEXT_FILES = [name for name in FILES if not name.endswith((".xlsx", ".xpt"))]


def path_of(name):
    return shared_path(f"lab_files/agencies/{name}")


def cases():
    return {case["file"]: case for case in json.loads(path_of("cases.json").read_text())}


def describe(path, arguments):
    """The first row printed, if any, and the messages."""
    result = CliRunner().invoke(main, ["describe", str(path), *arguments, "--json"])
    assert result.exit_code in (0, 2), result.exception
    return (json.loads(result.stdout)[0] if result.stdout else None), result.stderr


def settled(name):
    """The arguments that read a file, and what they must give."""
    case = cases()[name]
    _, options, expected = OPEN.get(name, ("", [], MORE.get(name, {})))
    options = options.split() if isinstance(options, str) else options
    return [*case["describe"], *options], case.get("counts", {}) | expected


def assert_right(name, path):
    arguments, expected = settled(name)
    row, messages = describe(path, arguments)
    assert expected and row and {key: row[key] for key in expected} == expected
    assert WARNED[name] in messages if name in WARNED else not messages


def cells_of(name):
    """A text file's rows, from the names on."""
    lines = [line for line in path_of(name).read_text().splitlines() if line and line[0] != "#"]
    return list(csv.reader(lines, delimiter=max("\t;,", key=lines[0].count)))


def save(rows, path):
    if path.suffix == ".csv":
        text = io.StringIO()
        csv.writer(text, delimiter=";", quoting=csv.QUOTE_ALL).writerows(
            [[re.sub(r"^([<>=ND]*-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]
        )
        path.write_text(text.getvalue(), "utf-16", newline="")
    else:
        typed = [
            [float(c) if re.fullmatch(r"-?\d+(\.\d+)?", c) else c or None for c in r] for r in rows
        ]
        pd.DataFrame(typed).to_excel(str(path), header=False, index=False)
    return path


def test_every_file_is_tested():
    assert set(FILES) == set(cases())


@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_its_stated_result(name):
    assert_right(name, path_of(name))
    if name in OPEN:
        assert OPEN[name][0] in describe(path_of(name), cases()[name]["describe"])[1]


@pytest.mark.parametrize("name", TEXT_FILES)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".ods"])
def test_reordered_and_saved_in_another_form(name, suffix, tmp_path):
    rows = cells_of(name)
    order = np.random.default_rng(len(suffix)).permutation(len(rows[0]))
    assert_right(name, save([[row[at] for at in order] for row in rows], tmp_path / f"a{suffix}"))


# With names that say nothing, a flag of zeros and ones, or of Y and N, has no sense. The message
# must name it, and these options must then read the file.
SENSELESS = {
    "nhanes_lc.csv": ("LBDZZALC", "--below LBDZZALC==1=0.1 --limit LBXZZA=0.1"),
    "cens_monolix.csv": ("CENS", "--below CENS==1"),
    "equis.csv": ("detect_flag", "--detected detect_flag==Y --limit reporting_detection_limit"),
    "proucl.csv": ("D_Arsenic", "--detected D_Arsenic==1"),
    "rdb_remarks.csv": ("r00608", "--detected V --rejected M"),
    "bdl_aql.csv": ("AQL", "--upper-limit uql"),
    "qpcr.csv": ("Undetermined", ""),
}
LIMITS = "--limit DetectionQuantitationLimitMeasure/MeasureValue"


@pytest.mark.parametrize("name", [name for name in TEXT_FILES if name != "cens_uloq.csv"])
def test_renamed_and_reordered(name, tmp_path):
    rows = cells_of(name)
    order = np.random.default_rng(1).permutation(len(rows[0]))
    new = {old: f"spalte{'abcdefghijk'[place]}" for place, old in zip(order, rows[0], strict=True)}
    rows[0] = list(new.values())
    path = save([[row[at] for at in order] for row in rows], tmp_path / "a.xlsx")
    pattern = "|".join(map(re.escape, sorted(new, key=len, reverse=True)))

    def renamed(texts):
        return [re.sub(rf"(?<![\w<])(?:{pattern})(?!\w)", lambda m: new[m[0]], t) for t in texts]

    arguments, expected = settled(name)
    if name.startswith("wqp"):
        arguments = [
            "Nitrate",
            *[a for a in arguments if a != "nitrate"],
            "--long",
            *LIMITS.split(),
        ]
    if name in SENSELESS:
        word, options = SENSELESS[name]
        assert renamed([word])[0] in describe(path, renamed(cases()[name]["describe"]))[1]
        arguments += options.split()
    row, messages = describe(path, renamed(arguments))
    assert row and {key: row[key] for key in expected} == expected, messages
    assert renamed([WARNED[name]])[0] in messages if name in WARNED else not messages


def test_what_the_counts_do_not_show():
    dates = cs.read_table(path_of("two_digit_year.csv"))["date"]
    assert dates.dt.year.tolist()[:4] == [1962, 1965, 1968, 1969] and dates.max().year == 2017
    assert cs.read_table(path_of("esdat_cas.csv"))["ChemCode"][0] == "7440-66-6"
    assert cs.read_table(path_of("nhanes_small.xpt")).shape == (12, 3)
    assert cs.read_table(path_of("cens_uloq.csv"))["DV"][[1, 10]].tolist() == ["0 to 0.1", ">1.4"]
    assert cs.read_table(path_of("vizier.tsv")).attrs["units"] == {"logL": "[W]"}
    assert cs.read_table(path_of("side_by_side.xlsx"), table=2).shape == (3, 3)
    manganese = cs.describe(cs.read_table(path_of("all_bdl.csv"), limits=0.1)).loc["manganese"]
    assert (manganese["left"], manganese["missing"]) == (6, 6)


def test_a_fault_elsewhere_is_only_warned_of_and_blocks_its_own_column():
    with pytest.warns(cs.DataWarning, match="'stream_flow' was not read"):
        assert "nitrate" in cs.read_table(path_of("wqp_flow_two_units.csv"))
    with pytest.raises(cs.InputError, match=r"'iron'.*no limit"):
        cs.read_table(path_of("unused_column.csv"), needed="log(iron) ~ lead")
    options = {"units": {"stream_flow": "m3/s"}, "long": {"duplicates": "first"}}
    flow = cs.read_table(path_of("wqp_flow_two_units.csv"), **options)["stream_flow"]
    assert flow[0] == pytest.approx(35.3 * 0.028316846592)


def test_the_account_is_printed_and_names_the_flag_and_the_unit():
    path = str(path_of("ea_wims.csv"))
    result = CliRunner().invoke(main, ["describe", path, "--by", "determinand.label"])
    text = " ".join(result.stdout.split())
    assert not result.stderr and "layout: UK Environment Agency" in text
    assert "4 below a limit; flags from column 'resultQualifier.notation' ('<' below)" in text
    assert "'mg/l', 'phunits'" in CliRunner().invoke(main, ["describe", path]).stderr
