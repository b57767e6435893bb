"""The user's own words, limits and units; and what is not guessed."""

import io

import pandas as pd
import pytest

import censura as cs


def read(table, **options):
    return cs.read_table(io.StringIO(table.replace(" | ", "\n")), **options)


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        (
            "y | 1.5 | spuren | 2 | über",
            {"below": {"Spuren": 0.1}, "above": {"über": 9}},
            "1.5 <0.1 2 >9",
        ),
        ("y,L | 1.5,1 | nb,0.2 | nb,0.3", {"below": {"nb": "L"}}, "1.5 <0.2 <0.3"),
        ("y | 1.5 | nb | nb | nb", {"below": "nb", "limits": 0.2}, "1.5 <0.2 <0.2 <0.2"),
        ("y | 1.5 | 0.2 K | K0.3 | 4 X", {"below": "K", "detected": "X"}, "1.5 <0.2 <0.3 4"),
        (
            "y,c | 1.5, | 0.2,K | 9,L | 4,R",
            {"below": "K", "above": "L", "rejected": "R"},
            "1.5 <0.2 >9 -",
        ),
        ("x,y | 0,1.5 | 0,0 | 1,0", {"below": {"y == 0": 0.2}}, "1.5 <0.2 <0.2"),
        ("y,x | 1,1.5 | 0,2.5 | 0,4.1", {"below": {"y == 0": 0.2}}, "1 <0.2 <0.2"),
        ("E,y | 1,1.5 | 0,0.2 | 1,2.5", {"below": {"E == 0": "0.2"}}, "1.5 <0.2 2.5"),
        ("E,y | 1,1.5 | 0, | 1,2.5", {"below": {"E == 0": 0.2}}, "1.5 <0.2 2.5"),
        ("x,E,y | 7,1,1.5 | 8,0,3 | 9,1,2", {"flags": {"y": "E"}, "detected": 1}, "1.5 <3 2"),
        ("x,E,y | 7,1,1.5 | 8,0,3 | 9,1,2", {"flags": {"y": "E"}, "above": "E == 0"}, "1.5 >3 2"),
        ("y,a,b | 1,U, | 2,,> | 3,,", {"flags": {"y": ["a", "b"]}}, "<1 >2 3"),
        ("y,detect | 0.5,< LOD | 3,> LOD | 0.5,< LOD | 7,> LOD", {}, "<0.5 3 <0.5 7"),
        ("y,q | 0.5,&lt; | 3, | 0.5,'< | ７,", {}, "<0.5 3 <0.5 7"),
        ("y,y_detectable | 40,No | 1200,Yes | 40,No | 500,Yes", {}, "<40 1200 <40 500"),
        ("y,censored | 0,1 | 12,0 | 0,1 | 50,0", {}, "<0 12 <0 50"),
        ("n,w,,y, | a,0.5,U,3.5, | b,1,,1,U | c,0.5,U,2, | d,2,,1,U", {}, "3.5 <1 2 <1"),
        ("y,y_flag | 1,U | 2,", {"flags": {}}, "1 2"),
        ("y | ND | 7 | TNTC", {"limits": 1, "upper_limits": 200}, "<1 7 >200"),
        ("y,L | ND,1 | 7,1 | TNTC,200", {"limits": "L"}, "<1 7 >200"),
        ("y,LOD,LOQ | <LOD,1,3 | <LOQ,1,3 | 7,1,3", {}, "<1 <3 7"),
        ("y,Q,MDL,RL | 0.1,U,0.1,0.2 | 0.15,J,0.1,0.2 | 7,,0.1,0.2", {}, "<0.1 0.15 7"),
        ("y,Q,RL | 0.1,U,0.2 | 0.15,J,0.2 | 7,,0.2", {}, "<0.1 0.15 7"),
        ("y,Q,RL | 0.1,U,0.2 | 0.25,,0.2 | 7,,0.2", {}, "<0.2 0.25 7"),
        ("log_y,Q | 0,< | 0.5, | 7,", {}, "<0 0.5 7"),
        ("lon,y | -3,-0.1 | -4,2", {"negative_limits": True}, "<0.1 2"),
        ("y | <=0.5/9.5 | 2/38", {"first_part": True}, "<0.5 2"),
        ("y,u | <200,ug/l | 0.3,mg/L | 4,ng/ml", {"units": "mg/l"}, "<0.2 0.3 0.004"),
        ("y,u | <2,MPN/100ml | 3,MPN/100 mL | 4,MPN/ml", {"units": {"y": "MPN/100ml"}}, "<2 3 400"),
        ("y,u | <2,ppb | 3,ug/l", {"same_units": {"ppb": "ug/l"}, "units": "ng/l"}, "<2000 3000"),
        ("y,unit,MDL,MDL unit | ND,ug/l,0.002,mg/l | 3,ug/l,0.002,mg/l", {}, "<2 3"),
        (
            "x,y,u | 1.5,<2,ug/l | <1,3,mg/l",
            {"unit_columns": {"y": "u"}, "units": "ug/l"},
            "<2 3000",
        ),
    ],
)
@pytest.mark.filterwarnings("error")
def test_declared_words_limits_and_units(table, options, expected):
    frame = read(table, **options)
    values = frame["y" if "y" in frame else "log_y"]
    assert cs.Censored.parse(values) == cs.Censored.parse(expected.split())
    assert all((frame[name] < 0).all() for name in {"lon"} & set(frame))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("y | ND | 7 | 9 | TNTC", {"limits": 1}, "'TNTC' has no limit.*upper_limits="),
        ("y,L | 3,1 | 7,1 | AQL,1", {"limits": "L"}, "'AQL' has no limit.*upper_limits="),
        ("y,MDL,RL | ND,1,3 | 7,1,3", {}, "'MDL', 'RL'. Choose one"),
        ("y,limit | ND,10 | 7,10", {}, "has no limit"),
        ("y | 0 | 7", {"below": 0}, "any column"),
        ("y | 0 | 7", {"below": "z == 0"}, "no column 'z'"),
        ("y | K | 7", {"below": "K", "above": "k"}, "declared twice"),
        ("y,y_unit | 1,mg/l | 2,ug/l", {}, "'y' mixes the units 'mg/l', 'ug/l'"),
        ("y,unit | 1,mg/l | 2,mg/kg", {"units": {"y": "mg/l"}}, "'mg/kg'.*cannot be converted"),
        ("y | 1 | 2", {"units": {"y": "mg/l"}}, "No column gives the unit"),
        ("a,y | 1,2 | 3,4\0 | 5,6", {}, "Line 3 .* NUL byte"),
    ],
)
def test_what_is_not_guessed(table, options, message):
    with pytest.raises(cs.InputError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b,z | 1.5,2.5,< | 1.2,2.2, | 1.7,2.7,", "'z' marks censored results.*flags="),
        (
            "time,censored | 3.5,1 | 7.2,0 | 9.1,1 | 2.2,0 | 12,0",
            "'censored' may mark.*sense is open",
        ),
        ("a,b,u | 1.5,2.5,mg/l | 1.2,2.2,ug/l", "'u' holds several units"),
        ("y,y_flag | 1.5,1 | 2.5,0 | 0.5,0", "'y_flag' may mark censored values of 'y'"),
        ("y,Remark | 0.1,K | 2.5, | 0.5,", "'Remark' seems to mark.*If 'K' means below"),
        ("y,y_cens | 0.1,0 | 0.1,0 | 0.1,0 | 2,1 | 3,1 | 4,1", "'y_cens' may mark"),
        ("age,time,censored | 30,3.5,1 | 50,7.2,0 | 41,9.1,1 | 62,2.2,0", "values, but its sense"),
        (
            "y,Q | 1,U | 2, | 3, | 90,above detection limit",
            "'above detection limit', which are not",
        ),
        (
            "y,why | 1,Was not detected | 20,Warm | 1,Was not detected | 7,Late | 55,",
            "'why' seems to mark",
        ),
        (
            "z,flux,e_flux,f_flux | 0.1,3.4,0.3, | 0.2,1.1,,u | 0.3,6.2,0.5,",
            "'f_flux' marks censored",
        ),
        (
            "y,found | 0,Not detected | 30,Detected | 0,Not detected | 90,Detected",
            "'y' was not read.*'found'",
        ),
        ("y,Q | 1,U | 2,R | 3,", "'Q' holds the qualifiers 'R'"),
        ("y,y_bdl | 1,1 | 2, | 3,0", "'y_bdl' is empty beside 1"),
        ("y,y | 1.5,2 | 2.5,3 | 3.5,4", "More than one column is named 'y'"),
        ("y,kind | 1,well | 2,Field Blank | 3,well", "'kind' marks 1 rows as 'Field Blank'"),
        ("y,z | <1,ND | 2,3", "'z' was not read"),
    ],
)
def test_what_is_left_open_is_warned_of(table, message):
    with pytest.warns(cs.DataWarning, match=message):
        read(table)


@pytest.mark.filterwarnings("error")
def test_a_converted_table_stays_true_when_it_is_read_again():
    once = read("y,Q,unit,MDL | ,U,ug/l,200 | 0.3,,mg/l,0.2", units="mg/l")
    assert once["MDL"].tolist() == [0.2, 0.2] and once["unit"].tolist() == ["mg/l"] * 2
    assert "converted from 'ug/l'" in once.attrs["reading"]["y"] and once.attrs["units"] == {
        "y": "mg/l"
    }
    pd.testing.assert_frame_equal(cs.read_table(once, units="mg/l"), once)


@pytest.mark.filterwarnings("error")
def test_faults_in_columns_that_are_not_needed_block_nothing():
    table = "y;when;mass;z | <1;01/02/2024;1,234;ND | 2;03/04/2024;5.678;3"
    assert read(table, needed="log(y) ~ 1")["when"].tolist() == ["01/02/2024", "03/04/2024"]
    with pytest.raises(cs.InputError, match="day_first="):
        read(table, needed="log(y) ~ years(when)")


def test_covariates_that_only_look_like_flags_are_left_alone():
    table = {
        "psa": [0.5, 0.7, 1.1, 1.4, 2.2, 6.1, 7.5, 9.0, 12.5, 20.1],
        "cancer_detected": [0] * 5 + [1] * 5,
        "psa_above_limit": [0] * 5 + [1] * 5,
        "sex": list("UUMFMFMFMF"),
        "state": ["ND", "ND", "SD", "MN", "MT"] * 2,
    }
    assert cs.read_table(table)["psa"].tolist() == table["psa"]
    with pytest.warns(cs.DataWarning, match="'d_psa' may mark"):
        assert cs.read_table(table | {"d_psa": [0] * 5 + [1] * 5})["psa"].tolist() == table["psa"]


def test_a_column_that_may_split_samples_is_named():
    long = {"well": list("aabbcc"), "analyte": ["lead", "zinc"] * 3, "result": [1, 2, 3, 4, 5, 6]}
    with pytest.warns(cs.DataWarning, match=r"'verdict' was taken.*sample=\['well'\]"):
        cs.widen(long | {"verdict": ["low", "high", "high", "low", "low", "low"]})


def test_a_row_of_limits_is_no_sample():
    with pytest.warns(cs.DataWarning, match="row of limits"):
        frame = read("well,y,z | Detection limit,0.1,0.5 | W1,ND,3 | W2,2,ND | W3,4,1")
    assert frame["y"].tolist() == ["<0.1", "2", "4"] and frame["z"].tolist() == ["3", "<0.5", "1"]


def test_formulas_that_take_the_flag_or_the_ends_themselves_still_work():
    frame = read("ConcLow,ConcHigh,Uncen | ,0.05,0 | 0.07,0.07,1 | ,0.05,0 | 0.2,0.2,1")
    for response in ("ConcHigh", "interval(ConcLow, ConcHigh)", "left(ConcHigh, Uncen == 0)"):
        assert cs.describe(frame, response)[["left", "limits"]].iloc[0].tolist() == [2, "<0.05"]


def test_a_code_keeps_its_meaning_under_a_typographic_minus():
    assert read("DV,CENS | 0.1,1 | 2,0 | 9,−1")["DV"].tolist() == ["<0.1", "2", ">9"]
