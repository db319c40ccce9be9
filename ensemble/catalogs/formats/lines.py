"""A large text file as chunks of whole lines in UTF-8, shared out among ranks."""

import codecs
import re
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

from ensemble.catalogs.formats.table import cut_short, is_gzip, share
from ensemble.errors import InputError
from ensemble.text import MAX_LINE_BYTES, encoding_of, open_bytes

CHUNK_BYTES = 2**20
_LINE_END = re.compile(rb"[\r\n]")


def read_chunks(path: Path, skip: int = 0, rank: int = 0, size: int = 1) -> Iterator[bytes]:
    """A rank's lines after the first `skip` bytes of UTF-8. Only the file's last line can lack its ending."""
    with open_bytes(path) as file:
        encoding = encoding_of(file.read(400))
        if encoding.startswith("utf-8") and not is_gzip(path):
            first = skip + 3 * (encoding == "utf-8-sig")
            part = share(path.stat().st_size - first, rank, size)
            start, stop = (_next_line(file, first + at) if at else first for at in part)
            file.seek(start)
            reads = (_read_all(path, file, min(CHUNK_BYTES, stop - at)) for at in range(start, stop, CHUNK_BYTES))
            yield from _whole_lines(path, reads)
            return
        # A stream cannot be entered midway. All ranks go through it, and each parses a part of each chunk.
        file.seek(0)
        for chunk in _whole_lines(path, _as_utf8(path, file, encoding)):
            chunk, skip = chunk[skip:], max(skip - len(chunk), 0)
            start, stop = (at and _after_line_end(chunk, at - 1) for at in share(len(chunk), rank, size))
            if start < stop:
                yield chunk[start:stop]


def read_end(path: Path) -> bytes:
    """The last lines of a file, as far as one chunk goes."""
    with open_bytes(path) as file:
        if encoding_of(file.read(400)).startswith("utf-8") and not is_gzip(path):
            file.seek(max(path.stat().st_size - CHUNK_BYTES, 0))
            return file.read()
    end = b""
    for chunk in read_chunks(path):
        end = end[-CHUNK_BYTES:] + chunk
    return end


def _read_all(path: Path, file: BufferedIOBase, count: int) -> bytes:
    if len(data := file.read(count)) < count:
        raise cut_short(path, "it shrank while it was read")
    return data


def _after_line_end(chunk: bytes, start: int) -> int:
    match = _LINE_END.search(chunk, start)
    return match.end() if match else len(chunk)


def _next_line(file: BufferedIOBase, offset: int) -> int:
    """The first start of a line at or after an offset."""
    file.seek(offset - 1)
    return offset - 1 + _after_line_end(file.read(2 * MAX_LINE_BYTES), 0)


def _as_utf8(path: Path, file: BufferedIOBase, encoding: str) -> Iterator[bytes]:
    if encoding.startswith("utf-8"):
        file.read(3 * (encoding == "utf-8-sig"))
        yield from iter(lambda: file.read(CHUNK_BYTES), b"")
        return
    try:
        for text in codecs.iterdecode(iter(lambda: file.read(CHUNK_BYTES), b""), encoding):
            yield text.encode()
    except UnicodeDecodeError:
        raise cut_short(path, f"it is not valid {encoding}") from None


def _whole_lines(path: Path, reads: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for data in reads:
        if len(rest) + _after_line_end(data, 0) > MAX_LINE_BYTES:
            raise InputError(f"{path} has a line of over {MAX_LINE_BYTES:,} bytes, the limit. Write one object a line.")
        if end := data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1:
            yield rest + data[:end]
            rest = b""
        rest += data[end:]
    if rest:
        yield rest
