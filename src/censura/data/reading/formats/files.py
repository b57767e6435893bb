"""Getting at a file's bytes, within a size limit, and decoding them."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from censura.data.columns import listing, suggestion
from censura.errors import InputError

MOST_BYTES = 2 * 10**9
_CONTROL = rb"[\x01-\x08\x0e-\x19]"
_NO_TABLE = "The file is not a table. Save it as CSV, TSV, Excel or Parquet."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def refuse_oversize(size: int, verb: str) -> None:
    """Raise if `size` bytes are over the limit; `verb` completes "The file ..."."""
    if size > MOST_BYTES:
        raise InputError(
            f"The file {verb} more than 2 GB, which is the most that is read. Split it, or "
            "export only the rows and columns that you need."
        )


def load_bytes(source: str | os.PathLike[str] | IO[Any]) -> bytes:
    """The content of a path or an open file, unpacked if it is gzip or a zip of one file."""
    if isinstance(source, (str, os.PathLike)):
        content = _read_path(Path(source).expanduser())
    elif hasattr(source, "read"):
        content = _read_stream(source, "holds")
    else:
        raise InputError(f"Give the path of a file, or an open file, not {type(source).__name__}.")
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _read_stream(gzip.GzipFile(fileobj=io.BytesIO(content)), "unpacks to")
        # Twice, as an archive may hold a workbook, which is an archive too.
        for _ in range(2):
            content = _unzip(content) if content.startswith(b"PK\x03\x04") else content
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"The file cannot be unpacked ({error}). Save it again.") from error
    return content


def _read_path(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        refuse_oversize(size, "holds")
        with path.open("rb") as stream:
            return stream.read() if size else _read_stream(stream, "holds")
    except FileNotFoundError:
        near = suggestion(path.name, (other.name for other in path.parent.glob("*")), "files")
        advice = near if near.startswith("Did") else "Check the path."
        raise InputError(f"There is no file {str(path)!r}. {advice}") from None
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}.") from error


def _read_stream(stream: Any, verb: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(1 << 24):
        chunks.append(chunk.encode() if isinstance(chunk, str) else chunk)
        size += len(chunks[-1])
        refuse_oversize(size, verb)
    return b"".join(chunks)


def _unzip(content: bytes) -> bytes:
    """The one file in an archive; a workbook is returned as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never yields more than the size that the archive declares.
        refuse_oversize(sum(member.file_size for member in archive.infolist()), "unpacks to")
        names = [name for name in archive.namelist() if not re.search("^__MACOSX|/$", name)]
        if "xl/workbook.bin" in names:
            raise InputError("This kind of workbook is not read. Save it as .xlsx or CSV.")
        if "[Content_Types].xml" in names or "content.xml" in names:
            return content
        if len(names) != 1:
            raise InputError(f"The archive holds {listing(names)}. Unpack it, and read one file.")
        return archive.read(names[0])


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text as UTF-8 with no byte-order mark, and whether its code page had to be assumed."""
    assumed = False
    encoding = encoding or _marked_encoding(content)
    if encoding is None and not _is_utf8(content):
        encoding, assumed = "cp1252", True
    if encoding is not None:
        content = _decode(content, encoding, assumed).encode()
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if content.startswith(b"%PDF") or len(re.findall(_CONTROL, content[:65536])) > 2:
        raise InputError(_NO_TABLE)
    if (position := content.find(b"\x00")) >= 0:
        line = max(content.count(end, 0, position) for end in (b"\n", b"\r")) + 1
        raise InputError(
            f"Line {line} of the file holds a NUL byte (0x00), which text never does. The file may "
            "have been damaged in copying: export it again, or remove the byte."
        )
    return content, assumed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 gives itself away by the zero half of each Latin letter.
    even, odd = content[:2000:2], content[1:2000:2]
    if 2 * odd.count(0) > len(odd) > 10 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 10 * odd.count(0) else None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _decode(content: bytes, encoding: str, assumed: bool) -> str:
    if assumed and len(re.findall(_CONTROL, content[:65536])) > 2:
        raise InputError(_NO_TABLE)
    try:
        text = content.decode(encoding)
        # Western words do not hold three accented letters in a row; other alphabets do.
        foreign = re.search(rb"[\x80-\xff]{3}", content) if assumed else None
        if foreign is None:
            return text
        position = foreign.start()
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        position = error.start
    line = content.count(b"\n", 0, position) + 1
    raise InputError(
        f"Line {line} of the file is not {'UTF-8 or Western Windows' if assumed else encoding} "
        "text. Name its code page, as in encoding='cp1250', 'cp1251', 'mac_roman' or "
        "'shift_jis', or save it as UTF-8."
    )
