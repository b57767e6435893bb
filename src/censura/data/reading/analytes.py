"""The analytes of a long table, and the names of their columns."""

import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from censura.data.bounds import Source
from censura.data.cells import distinct_cells
from censura.data.reading.request import slug


def _words(source: Source | None, rows: int) -> tuple[np.ndarray, list[str]]:
    """Codes into a list of trimmed words, in which a missing cell is the empty word."""
    if source is None:
        return np.zeros(rows, dtype=np.intp), [""]
    codes, distinct = distinct_cells(source.values)
    words = [" ".join(str(word).split()) for word in distinct]
    again, unique = pd.factorize(np.array([*words, ""], dtype=object))
    return again[codes], unique.tolist()


def name_analytes(sources: dict[str, Source], as_slugs: bool) -> tuple[np.ndarray, list[str]]:
    """For each row, the position of its column among the names returned."""
    analyte = sources["analyte"]
    codes, words = _words(analyte, 0)
    analyte.refuse(codes == words.index(""), "the analyte is missing. Fill it in, or drop the row.")
    # "LEAD" is "Lead", but "CO" is not "Co".
    spellings: dict[str, str] = {}
    plain = (unicodedata.normalize("NFKC", word) for word in words)
    words = [spellings.setdefault(w.casefold() if len(w) > 3 else w, w) for w in plain]
    codes, labels = _renumbered(codes, words)
    for role in ("fraction", "speciation"):
        extra, suffixes = _words(sources.get(role), len(codes))
        codes, pairs = pd.factorize(codes * len(suffixes) + extra)
        kinds = Counter((pairs // len(suffixes)).tolist())
        labels = [
            f"{labels[first]} {suffixes[second]}".strip() if kinds[first] > 1 else labels[first]
            for first, second in zip(*np.divmod(pairs, len(suffixes)), strict=True)
        ]
    if as_slugs:
        counts = Counter(map(slug, labels))
        labels = [slug(label) if counts[slug(label)] == 1 else label for label in labels]
    return _renumbered(codes, labels)


def _renumbered(codes: np.ndarray, words: list[str]) -> tuple[np.ndarray, list[str]]:
    merged, distinct = pd.factorize(np.array(words, dtype=object))
    codes, used = pd.factorize(merged[codes])
    return codes, distinct[used].tolist()
