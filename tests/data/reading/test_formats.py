"""Statistical packages, workbooks, tables in memory, and the lines round a table."""

import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlwt

import censura as cs

TABLE = pd.DataFrame({"well": ["Å1", "W2", "W3"], "lead": [0.31, 0.2, 2.5], "sign": ["", "<", ">"]})
LEAD = ["0.31", "<0.2", ">2.5"]
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "feather": pd.DataFrame.to_feather,
    "ods": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_programs_files_are_known_by_their_content(suffix, tmp_path):
    WRITERS[suffix](TABLE.replace("Å1", "A1"), path := str(tmp_path / f"a.{suffix}"))
    content = open(path, "rb").read()  # noqa: PTH123, SIM115
    assert cs.read_table(io.BytesIO(content))["lead"].tolist() == LEAD
    with pytest.raises(cs.InputError):
        cs.read_table(io.BytesIO(content[:100]))


@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.from_pandas, pa.table, lambda d: pl.from_pandas(d).lazy()]
)
def test_tables_in_memory(make):
    source = make(TABLE)
    assert cs.read_table(source)["lead"].tolist() == LEAD
    assert TABLE["lead"].tolist() == [0.31, 0.2, 2.5]
    assert cs.describe(source, "left(lead, sign == '<')")["left"].tolist() == [1]


def test_a_missing_code_that_is_labelled_as_a_non_detect(tmp_path):
    frame = pd.DataFrame({"lead": [0.5, -7, -9, 3], "arm": [1, 2, 2, 1]})
    labels = {
        "lead": {-7: "below detection limit", -9: "refused"},
        "arm": {1: "placebo", 2: "drug"},
    }
    pyreadstat.write_sav(
        frame,
        path := tmp_path / "a.sav",
        variable_value_labels=labels,
        missing_ranges={"lead": [-7, -9]},
    )
    read = cs.read_table(path, limits=0.1)
    assert read["lead"].fillna("").tolist() == ["0.5", "<0.1", "", "3"]
    assert read["arm"].cat.categories.tolist() == ["placebo", "drug"]


FORMATS = [
    (0.2, '"<"0.00', "<0.2"),
    (0.2, "\\<0.0", "<0.2"),
    (0.2, '[Red]"< "0.00', "<0.2"),
    (0.2, '"<"General', "<0.2"),
    (0.2, '_(* "<"#,##0.00_)', "<0.2"),
    (0.2, '"≤"0.0" mg/L"', "<0.2"),
    (0.2, "[$<-409]0.0", "<0.2"),
    (0.2, '0.0" U"', "<0.2"),
    (0.2, '"ND ("0.0")"', "<0.2"),
    (0.2, '"ND"', "<0.2"),
    (2400, '">"#,##0', ">2400"),
    (-0.2, '0.00;"<"0.00', "<0.2"),
    (0.3, '0.00;"<"0.00', "0.3"),
    (-0.2, '0.00;[Red]\\<0.00;"-"', "<0.2"),
    (0, '0.00;-0.00;"<0.05"', "<0.05"),
    (0.01, '[<0.1]"<0.1";0.00', "<0.1"),
    (0.3, '[<0.1]"<0.1";0.00', "0.3"),
    (3000, '[<1]"<1";[>2419]">2419";0', ">2419"),
    (0.2, '[<=0.2]"<"0.0;General', "<0.2"),
    (-0.3, "[Red][<0]0.00;0.00", "-0.3"),
    (0.3, '0.0" m"', "0.3"),
    ("0.2", '"<"@', "<0.2"),
]


def save_xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["well", "lead"])
    for row, (value, number_format, _) in enumerate(FORMATS, 2):
        book.active.append([f"W{row}", value])
        book.active.cell(row, 2).number_format = number_format
    book.save(path)


def save_xls(path):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Invented")
    sheet = book.add_sheet("Results")
    for place, name in enumerate(["well", "lead", "copy", "day"]):
        sheet.write(1, place, name)
    for row, (value, number_format, _) in enumerate(FORMATS, 2):
        sheet.write(row, 0, f"W{row}")
        for place in (1, 2):
            sheet.write(row, place, value, xlwt.easyxf(num_format_str=number_format))
        sheet.write(row, 3, datetime.date(2024, 5, row), xlwt.easyxf(num_format_str="d-mmm-yy"))
    book.save(path)


@pytest.mark.parametrize("save", [save_xlsx, save_xls])
def test_number_formats_that_show_a_sign(save, tmp_path):
    save(path := str(tmp_path / "book"))
    frame = cs.read_table(path)
    assert frame["lead"].tolist() == [shown for *_, shown in FORMATS]
    if save is save_xls:
        assert frame["copy"].equals(frame["lead"]) and frame["day"][0] == pd.Timestamp("2024-05-02")


def test_signs_that_an_open_document_sheet_shows(tmp_path):
    pd.DataFrame({"well": list("abcd"), "lead": [0.31, 0.204, -0.1, 0.01]}).to_excel(
        str(tmp_path / "a.ods"), index=False
    )
    with (
        zipfile.ZipFile(tmp_path / "a.ods") as old,
        zipfile.ZipFile(tmp_path / "b.ods", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            for held, shown in ((b"0.204", b"0,20"), (b"-0.1", b"0.10"), (b"0.01", b"0.05")):
                content = content.replace(b">%s<" % held, b">&lt;%s<" % shown)
            new.writestr(name, content)
    assert cs.read_table(tmp_path / "b.ods")["lead"].tolist() == ["0.31", "<0.204", "<0.1", "<0.05"]


@pytest.mark.parametrize(
    "text",
    [
        '# A "quote, that is open\n' * 400 + "well,lead\nW1,0.3\nW2,<0.2\n",
        "# Catalogue\n# well lead\nW1 0.3\nW2 <0.2\n",
        "well\tlead\n5s\t12n\nW1\t0.3\n#\n# Second site, 12\nwell\tlead\n5s\t12n\nW2\t<0.2\n",
        "well|lead\n|mag\n----|----\nW1|0.3\nW2|<0.2\n#END#\n",
        "#,well,lead\n#1,W1,0.3\n#2,W2,<0.2\n",
        "well,lead,,well,east\nW1,0.3,,W1,4\nW2,<0.2,,W2,5\n,,,W3,6\n",
    ],
    ids=["comments", "names in a comment", "joined files", "a rule", "numbered", "side by side"],
)
def test_the_lines_round_a_table(text):
    frame = cs.read_table(io.StringIO(text))
    assert frame["well"].tolist() == ["W1", "W2"] and frame["lead"].tolist() == ["0.3", "<0.2"]


def test_rows_keep_their_numbers_under_comments():
    text = "# One\n# Two\nwell,lead\nW1,0.3\nW2,0.4\n"
    frame = cs.read_table(io.StringIO(text), header=3, skip_rows=4, row_numbers=True)
    assert frame["well"].to_dict() == {5: "W2"} and frame.attrs["notes"] == ["One", "Two"]


def test_registry_numbers_infinities_and_years_of_two_digits():
    later = datetime.date.today() + datetime.timedelta(days=40)
    text = f"id,upper,date\n1912-24-9,inf,{later:%d-%b-%y}\n"
    text += "2008-41-5,2,01-Jan-05\n2032-65-7,-Inf,01-Jan-99\n"
    frame = cs.read_table(io.StringIO(text))
    assert frame["id"][0] == "1912-24-9" and frame["upper"].tolist() == [
        float("inf"),
        2,
        -float("inf"),
    ]
    assert frame["date"].dt.year.tolist() == [later.year - 100, 2005, 1999]
