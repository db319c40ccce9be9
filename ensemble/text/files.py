"""From a file's bytes to its text: gzip, encodings and line endings."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from isal import igzip, isal_zlib  # three times as fast as zlib

from ensemble.errors import InputError

MAX_TEXT_BYTES = 2**28
MAX_LINE_BYTES = 2**20
_FIRST_READ_BYTES = 2**20
_GZIP_MARK = b"\x1f\x8b"
_DOS_END_OF_FILE = "\x1a"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_bytes(path: str | Path) -> Iterator[BufferedIOBase]:
    """Open a file, through gzip if its first bytes say so. A missing or damaged file is an InputError."""
    try:
        with open(path, "rb") as file:
            packed = file.peek(2).startswith(_GZIP_MARK)
            yield igzip.IGzipFile(fileobj=file) if packed else file
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except PermissionError:
        raise InputError(f"{path}: you have no permission to read this file.") from None
    except (EOFError, isal_zlib.error, igzip.BadGzipFile) as error:  # type: ignore[misc]
        raise InputError(f"{path}: the gzip file is cut short or damaged ({error}). Copy it again.") from None


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show: by their byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    if odd.count(0) > 0.8 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def decode(raw: bytes) -> str:
    """UTF-8, or else the Western code page of Windows. Numbers are the same in every code page."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def read_text(path: str | Path) -> str:
    """The text of a small file, gzipped or not, with every line ending a newline."""
    with open_bytes(path) as file:
        raw = file.read(_FIRST_READ_BYTES)
        if len(raw) == _FIRST_READ_BYTES:  # asking for the limit at once would allocate it for every file
            raw += file.read(MAX_TEXT_BYTES)
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} holds over {MAX_TEXT_BYTES >> 20} MB, the limit here. Is it the right file?")

    encoding = encoding_of(raw)
    try:
        text = decode(raw) if encoding == "utf-8" else raw.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{path} starts as {encoding} but is damaged. Save it again as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: it holds zero bytes.")
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text)
    return text.removesuffix(_DOS_END_OF_FILE)


def split_lines(path: str | Path, text: str) -> list[str]:
    """The lines of a table's text. The last is empty if the file ends with a newline."""
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_BYTES:
        raise InputError(f"{path} has a line of over {MAX_LINE_BYTES:,} characters, the limit. Is it a table?")
    return lines
