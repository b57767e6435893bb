"""Finding a dataset: in the package, in the user's folder, or at its pinned source."""

import os
import tomllib
from pathlib import Path

import pandas as pd

from censura.data.columns import suggestion
from censura.errors import InputError

_FOLDER = Path(__file__).parent


def _catalogue() -> dict[str, dict[str, str]]:
    return tomllib.loads((_FOLDER / "catalogue.toml").read_text(encoding="utf-8"))


def available() -> pd.DataFrame:
    """List the datasets.

    Returns
    -------
    DataFrame
        Indexed by name, with the `description`, whom to `credit`, the `licence` of the source,
        and whether the table is `shipped` with the package.
    """
    table = pd.DataFrame.from_dict(_catalogue(), orient="index").rename_axis("name")
    return table[["description", "credit", "licence"]].assign(shipped=table["url"].isna())


def path(name: str) -> Path:
    """The CSV file of a dataset that ships with the package, to try `read_table` or a command on.

    Parameters
    ----------
    name : str
        One of the names that `available` lists as shipped.
    """
    shipped = [key for key, entry in _catalogue().items() if "url" not in entry]
    if not isinstance(name, str) or name not in shipped:
        raise InputError(
            f"No dataset {name!r} is shipped. {suggestion(str(name), shipped, 'shipped ones')}"
        )
    return _FOLDER / f"{name}.csv"


def load(name: str) -> pd.DataFrame:
    """Load a dataset.

    ``"arkansas_ammonia"``, ``"arkansas_flow"``, ``"apple"`` and ``"testicular_volume"`` ship with
    the package. Any other is read from ``<name>.csv`` in the folder that the environment variable
    ``CENSURA_DATA`` names. Failing that, its source is downloaded once, checked against a pinned
    SHA-256 and converted, which needs the extra ``censura[datasets]``.

    Parameters
    ----------
    name : str
        One of the names that `available` lists.

    Returns
    -------
    DataFrame
        A fresh copy. ``attrs["credit"]`` says whom to cite.

    Raises
    ------
    InputError
        If the name is unknown, or the dataset is neither at hand nor can be downloaded.
    """
    catalogue = _catalogue()
    if not isinstance(name, str) or name not in catalogue:
        advice = suggestion(str(name), catalogue, "datasets")
        raise InputError(f"There is no dataset {name!r}. {advice}")
    entry = catalogue[name]
    folder = os.environ.get("CENSURA_DATA") if "url" in entry else _FOLDER
    if folder and (file := Path(folder).expanduser() / f"{name}.csv").is_file():
        frame = pd.read_csv(file, parse_dates=[entry["dates"]] if "dates" in entry else False)
    else:
        frame = _download(name, entry["url"], entry["sha256"])
    frame.attrs["credit"] = entry["credit"]
    return frame


def _download(name: str, url: str, sha256: str) -> pd.DataFrame:
    from censura.data.datasets.conversions import convert

    folder = os.environ.get("CENSURA_DATA")
    by_hand = f"put {name}.csv in a folder and set the environment variable CENSURA_DATA to it"
    by_hand += f" (it is now {folder!r}, which has no such file)." if folder else "."
    try:
        import pooch
        import rdata  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"The dataset {name!r} is not shipped, and downloading it needs {error.name}. Run "
            f"pip install 'censura[datasets]', or {by_hand}"
        ) from error
    cache, file_name = Path(pooch.os_cache("censura")), url.rpartition("/")[2]
    try:
        file = pooch.retrieve(url, f"sha256:{sha256}", fname=file_name, path=cache)
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"Could not download the dataset {name!r} ({cause}). Try again when online, or save "
            f"{url} as {cache / file_name}, or {by_hand}"
        ) from error
    return convert(name, Path(file))
