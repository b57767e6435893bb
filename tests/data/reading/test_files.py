"""Files as people save them."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared_files import shared_path

import censura as cs

TABLE = pd.DataFrame(
    {
        "well": ["Brønn 1", "W2", "W3", "W4"],
        "date": pd.to_datetime(["2024-05-01", "2024-05-14", "2024-06-02", "2024-12-30"]),
        "depth": [4.5, 8.25, 24.0, 18.5],
        "lead": ["0.31", "<0.2", None, ">2.5"],
    }
)
LEAD = cs.Censored.parse(TABLE["lead"])


def assert_is_the_table(frame):
    assert frame["well"].tolist() == TABLE["well"].tolist()
    assert frame["date"].tolist() == TABLE["date"].tolist()
    assert frame["depth"].tolist() == TABLE["depth"].tolist()
    assert cs.Censored.parse(frame["lead"]) == LEAD


def assert_is_the_fit(frame):
    fit = cs.Regression("log(lead) ~ depth", frame).fit()
    assert_allclose([fit.loglik, *fit.params], [-19.61413, -0.73953, -0.05923, 0.35152], atol=2e-5)


@pytest.mark.parametrize(
    "name", ["clean.csv", "european.csv", "qualifiers.txt", "limit_column.csv", "long_wqx.csv"]
)
def test_lab_files_give_one_fit_and_so_do_their_other_forms(name, tmp_path):
    options = {"limits": {"lead": "lead_limit"}} if name.startswith("limit") else {}
    frame = cs.read_table(shared_path(f"lab_files/{name}"), **options)
    assert_is_the_fit(frame)
    frame.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        assert_is_the_fit(cs.read_table(path))


@pytest.mark.parametrize(
    ("name", "message"),
    [("refuse_no_limit.csv", "'lead', row.*limits="), ("refuse_mixed_units.csv", "mg/l.*ug/l")],
)
def test_ambiguous_lab_files_are_refused(name, message):
    with pytest.raises(cs.InputError, match=message):
        cs.read_table(shared_path(f"lab_files/{name}"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n")]
)
def test_encodings_separators_and_line_ends(tmp_path, encoding, separator, end):
    text = TABLE.to_csv(index=False, sep=separator, lineterminator=end)
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert_is_the_table(cs.read_table(tmp_path / "a.csv"))


def test_titles_units_blank_rows_and_european_spellings(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Report 17;;;;\n\nwell;date;depth;lead;\n;;m;µg/l;\nBrønn 1;01.05.2024;4,5;0,31 J;\n;;;;\n"
        "W2;14.05.2024;8,25; < 0,2 ;\nW3;02.06.2024;24;n/a;\nW4;30.12.2024;18,5;>2,5;\n"
        "\nJ = estimated value\n",
        "utf-8",
    )
    frame = cs.read_table(tmp_path / "a.csv", row_numbers=True)
    assert_is_the_table(frame)
    assert frame.attrs["units"]["lead"] == "µg/l" and list(frame.index) == [5, 7, 8, 9]


def test_flag_columns_and_given_limits(tmp_path):
    (tmp_path / "a.csv").write_text("lead,lead_flag,zinc\n0.2,U,ND\n0.2,,3\n0.4,J,BDL\n")
    frame = cs.read_table(tmp_path / "a.csv", limits={"zinc": 1})
    assert frame["lead"].tolist() == ["<0.2", "0.2", "0.4"]
    assert frame["zinc"].tolist() == ["<1", "3", "<1"]


def test_a_long_table_turns_wide_in_one_unit():
    long = {
        "well": list("aabb"),
        "analyte": ["lead", "zinc"] * 2,
        "result": ["<0.2", "3", "0.004", "5"],
    }
    long["unit"] = ["ug/l", "ug/l", "mg/l", "ug/l"]
    wide = cs.widen(long, units={"lead": "ug/l"})
    assert wide["lead"].tolist() == ["<0.2", "4"] and wide["zinc"].tolist() == [3, 5]
    with pytest.raises(cs.InputError, match="duplicates="):
        cs.widen(long | {"well": list("aaaa"), "unit": ["ug/l"] * 4})


@pytest.mark.parametrize(
    ("text", "option", "value", "expected"),
    [
        ("well\tx\na\t1,234\nb\t5,678\n", "decimal", ",", 1.234),
        ("well,x\na,01/02/2024\nb,03/04/2024\n", "day_first", True, pd.Timestamp("2024-02-01")),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    tmp_path, text, option, value, expected
):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(cs.InputError, match=f"{option}="):
        cs.read_table(tmp_path / "a.txt")
    assert cs.read_table(tmp_path / "a.txt", **{option: value})["x"][0] == expected


def test_huge_files_and_workbooks_are_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(2_200_000_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "")
        workbook.infolist()[0].file_size = 2_200_000_000
    for path in tmp_path.iterdir():
        with pytest.raises(cs.InputError, match="2 GB"):
            cs.read_table(path)


def test_numbers_keep_every_bit(tmp_path):
    values = np.random.default_rng(0).lognormal(0, 20, 200)
    pd.DataFrame({"x": values, "y": values}).to_csv(tmp_path / "a.csv", index=False)
    assert np.array_equal(cs.read_table(tmp_path / "a.csv")["x"], values)


def test_empty_results_beside_limits_are_not_missing_silently():
    long = {
        "well": list("abc"),
        "analyte": ["Lead", "LEAD", "Ｌｅａｄ"],
        "result": [0.3, None, None],
    }
    with pytest.warns(cs.DataWarning, match="2 results of 'Lead'"):
        assert list(cs.widen(long | {"limit": [0.2] * 3})) == ["well", "Lead"]


def test_a_large_file_with_repeated_results_keeps_each_in_its_row(tmp_path):
    spellings = {"0.50": "0.5", "< 0.2": "<0.2", "0.3 J": "0.3", "": "", "NA": "", "1-5": "1 to 5"}
    written = pd.Series(np.random.default_rng(0).choice(list(spellings), 40_000), name="lead")
    written.to_csv(path := tmp_path / "large.csv", index_label="sample")
    assert cs.read_table(path)["lead"].fillna("").tolist() == written.map(spellings).tolist()
