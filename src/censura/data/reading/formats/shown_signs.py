"""The signs that number formats show in .xls and .ods sheets, where calamine gives values."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from censura.data.reading.formats.number_formats import may_censor

Cell = tuple[int, int]
_SHEET, _FORMAT, _STYLE, _END, _SEVERAL = 0x85, 0x41E, 0xE0, 0x0A, 0xBD
_SINGLE = (0x203, 0x27E, 0x06, 0xFD)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value"


def _workbook_stream(content: bytes) -> bytes:
    """The stream "Workbook" of a compound file ([MS-CFB]), pieced together from its sectors."""
    size = 1 << struct.unpack_from("<H", content, 30)[0]
    directory, _, _, small_table, _, more, _ = struct.unpack_from("<7i", content, 48)

    def sector(number: int) -> bytes:
        return content[(number + 1) * size : (number + 2) * size]

    def chain(number: int, table: np.ndarray) -> Iterator[int]:
        for _ in table:
            if number < 0:
                return
            yield number
            number = int(table[number])

    listed = content[76:512]
    for _ in range(len(content) // size):
        if more < 0:
            break
        listed, (more,) = listed + sector(more)[:-4], struct.unpack("<i", sector(more)[-4:])
    sectors = [sector(int(number)) for number in np.frombuffer(listed, "<i4") if number >= 0]
    table = np.frombuffer(b"".join(sectors), "<i4")

    def stream(first: int) -> bytes:
        return b"".join(map(sector, chain(first, table)))

    entries = list(struct.iter_unpack("<64s52xiI4x", stream(directory)))
    titles = [f"{name}\0".encode("utf-16-le") for name in ("Workbook", "Book")]
    first, length = next(e[1:] for title in titles for e in entries if e[0].startswith(title))
    if length >= 4096:
        return stream(first)[:length]
    small, pieces = stream(entries[0][1]), np.frombuffer(stream(small_table), "<i4")
    return b"".join(small[64 * at : 64 * at + 64] for at in chain(first, pieces))[:length]


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    while start + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, start)
        if kind == _END:
            return
        yield kind, stream[start + 4 : start + 4 + length]
        start += 4 + length


def xls_formats(content: bytes, sheet: int) -> dict[Cell, str]:
    """The number formats that show a sign, by row and column ([MS-XLS])."""
    stream = _workbook_stream(content)
    is_unicode = stream[4:6] == b"\x00\x06"
    formats, styles, starts = {}, [], []
    for kind, body in _records(stream, 0):
        if kind == _FORMAT:
            codec = "utf-16-le" if is_unicode and body[4] & 1 else "latin-1"
            formats[body[:2]] = body[5 if is_unicode else 3 :].decode(codec, "replace")
        elif kind == _STYLE:
            styles.append(body[2:4])
        elif kind == _SHEET:
            starts.append(int.from_bytes(body[:4], "little"))
    signed = {at: formats[key] for at, key in enumerate(styles) if may_censor(formats.get(key, ""))}
    found = {}
    for kind, body in _records(stream, starts[sheet]) if signed else ():
        if kind in (*_SINGLE, _SEVERAL):
            row, first = struct.unpack_from("<HH", body)
            for step in range((len(body) - 6) // 6 if kind == _SEVERAL else 1):
                if (style := struct.unpack_from("<H", body, 4 + 6 * step)[0]) in signed:
                    found[row, first + step] = signed[style]
    return found


def ods_formats(content: bytes, sheet: int) -> dict[Cell, str]:
    """The same for OpenDocument, which saves the text that each cell shows beside its value."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        tables = list(ElementTree.fromstring(archive.read("content.xml")).iter(f"{_TABLE}table"))
    found: dict[Cell, str] = {}
    top = 0
    for row in tables[sheet].iter(f"{_TABLE}table-row"):
        height, left = int(row.get(f"{_TABLE}number-rows-repeated", 1)), 0
        for cell in row:
            width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            text = "".join("".join(part.itertext()) for part in cell if part.tag.endswith("}p"))
            if cell.get(_VALUE) and may_censor(
                made := _format_of(text, float(cell.get(_VALUE, 0)))
            ):
                found |= {(top + i, left + j): made for i in range(height) for j in range(width)}
            left += width
        top += height
    return found


def _format_of(text: str, value: float) -> str:
    """A number format that shows `value` as `text`."""
    found = re.fullmatch(r"(\D*?)(-?)([0-9]*[.,]?[0-9]+)(\D*)", text)
    if found is None:
        return f'"{text}";"{text}"'
    before, minus, digits, after = found.groups()
    number = digits.replace(",", ".")
    # The text may be a rounding of the value, or a limit that hides a lower reading.
    if abs(float(number) - abs(value)) > 0.5001 * 10.0 ** -len(number.partition(".")[2]):
        return ";".join([f'"{before}{minus}{number}{after}"'] * 2)
    return ";".join([f'"{before}{minus}"0"{after}"'] * 2)
