"""From each dataset's file as published to the table that `load` returns."""

from collections.abc import Callable
from pathlib import Path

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
    "cloud_ceiling": _cloud_ceiling,
    "missouri_dioxin": _missouri_dioxin,
    "phosphorus": _phosphorus,
    "stellar_abundances": _stellar_abundances,
    "trace_metals": _trace_metals,
    "uti": _uti,
    "wines": _wines,
}
