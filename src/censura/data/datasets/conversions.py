"""From each dataset's file as published to the table that `load` returns."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd


def convert(name: str, path: Path) -> pd.DataFrame:
    """The dataset `name`, made from its source file, with the types that its CSV file gives."""
    frame = _CONVERSIONS[name](path).reset_index(drop=True)
    frame.columns = [str(label) for label in frame.columns]
    return frame.apply(_plain_type)


def _plain_type(values: pd.Series) -> pd.Series:
    if values.dtype.kind not in "iuf":
        return pd.Series([str(value) for value in values])
    return values.astype("int64" if values.dtype.kind != "f" and values.notna().all() else float)


def _text(path: Path, **names: str) -> pd.DataFrame:
    """The columns of a whitespace-separated table, as ``ours="theirs"``."""
    return _renamed(pd.read_csv(path, sep=r"\s+"), **names)


def _r_table(path: Path) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        # Dates come as numbers of days, which the conversions expect.
        warnings.filterwarnings("ignore", "Missing constructor")
        (frame,) = rdata.read_rda(path, default_encoding="utf-8").values()
    return frame


def _renamed(frame: pd.DataFrame, **names: str) -> pd.DataFrame:
    return frame[list(names.values())].set_axis(list(names), axis=1)


def _numbered(frame: pd.DataFrame, counter: str) -> pd.DataFrame:
    frame.insert(0, counter, range(1, len(frame) + 1))
    return frame


def _a5055(path: Path) -> pd.DataFrame:
    same = {name: name for name in ("arm", "day", "rna")}
    return _text(path, subject="Subject", **same, log10_rna="logrna", cd4="cd4", cd8="cd8")


def _actg315(path: Path) -> pd.DataFrame:
    """The source holds half the limit of 100 copies, and this the limit."""
    frame = _renamed(_r_table(path), patient="Patid", day="Day", log10_rna="log10.RNA.", cd4="CD4")
    frame.insert(3, "censored", (frame["log10_rna"] < 1.7).astype(int))
    frame["log10_rna"] = frame["log10_rna"].mask(frame["censored"] == 1, 2.0)
    return frame.astype({"patient": int, "day": int})


def _pce_groundwater(path: Path) -> pd.DataFrame:
    source = _r_table(path)
    places = {"lon": "lon", "lat": "lat", "depth": "well_depth", "county": "CountyName"}
    frame = _renamed(source, site="site_no", date="startDate", **places, state="StateName")
    below = source["left_censored"].astype(bool)
    return frame.assign(
        date=pd.to_datetime(frame["date"], unit="D").dt.strftime("%Y-%m-%d"),
        pce=source["result_va"].mask(below, source["detection_level"]),
        censored=below.astype(int),
    )


def _xgass(path: Path) -> pd.DataFrame:
    """Logarithms, less 10 for the stars' mass and 9 for the gas's, with errors on that scale."""
    source = pd.read_csv(path, na_values=".")
    frame = pd.DataFrame({"galaxy": source["ID"], "log_mass": source["lgMstar"] - 10})
    for ours, theirs, unit in (("gas", "MHI", 1e9), ("sfr", "SFR", 1)):
        below = source[f"{theirs}_censored"]
        value = source[theirs].mask(below, source[f"{theirs}_limit"])
        frame[f"log_{ours}"], frame[f"{ours}_censored"] = np.log10(value / unit), below.astype(int)
        frame[f"{ours}_sd"] = (source[f"e_{theirs}"] / value / np.log(10)).fillna(0)
    return frame


def _cloud_ceiling(path: Path) -> pd.DataFrame:
    return _numbered(_text(path, log_height="y", censored="cc"), "hour")


def _missouri_dioxin(path: Path) -> pd.DataFrame:
    places = {"x_coord": "xcoord", "y_coord": "ycoord"}
    return _renamed(_r_table(path), **places, tcdd="TCDD", transect="transect", censored="cens")


def _phosphorus(path: Path) -> pd.DataFrame:
    return _text(path, month="time", log_p="lP", log_q="lQ", censored="cc", log_limit="lcl")


def _stellar_abundances(path: Path) -> pd.DataFrame:
    beryllium = {"be_detected": "Ind_Be", "log_be": "logN_Be", "log_be_error": "sig_Be"}
    lithium = {"li_detected": "Ind_Li", "log_li": "logN_Li"}
    return _text(path, star="Star", type="Type", teff="Teff", **beryllium, **lithium)


def _trace_metals(path: Path) -> pd.DataFrame:
    values = {metal.lower(): metal for metal in ("Cu", "Pb", "Zn", "Ca", "Mg")}
    flags = {f"{ours}_censored": f"cc_{theirs}" for ours, theirs in values.items()}
    return _numbered(_text(path, **values, **flags), "site")


def _uti(path: Path) -> pd.DataFrame:
    times = {"days_after_interruption": "Days.after.TI", "follow_up_month": "Fup"}
    frame = _renamed(_r_table(path), patient="Patid", **times, rna="RNA", censoring="RNAcens")
    return frame.astype({"follow_up_month": "int64"})


def _wines(path: Path) -> pd.DataFrame:
    return _r_table(path).rename(columns=str.lower).rename_axis("specimen").reset_index()


_CONVERSIONS: dict[str, Callable[[Path], pd.DataFrame]] = {
    "a5055": _a5055,
    "actg315": _actg315,
    "cloud_ceiling": _cloud_ceiling,
    "missouri_dioxin": _missouri_dioxin,
    "pce_groundwater": _pce_groundwater,
    "phosphorus": _phosphorus,
    "stellar_abundances": _stellar_abundances,
    "trace_metals": _trace_metals,
    "uti": _uti,
    "wines": _wines,
    "xgass": _xgass,
}
