"""A large text file as chunks of whole lines in UTF-8, shared out among ranks."""

import codecs
import re
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

from ensemble.catalogs.formats.table import cut_short, is_gzip, share
from ensemble.errors import InputError
from ensemble.text.files import MAX_LINE_BYTES, encoding_of, open_bytes

CHUNK_BYTES = 2**20
_LINE_END = re.compile(rb"[\r\n]")
_GZIP_RATIO = 2.3  # by which rows of digits shrink


def read_chunks(path: Path, skip: int = 0, rank: int = 0, size: int = 1) -> Iterator[bytes]:
    """A rank's lines after the first `skip` bytes of UTF-8. Only the file's last line can lack its ending."""
    with open_bytes(path) as file:
        encoding = encoding_of(file.read(400))
        if _can_seek(path, encoding):
            first = _mark_bytes(encoding) + skip
            yield from _whole_lines(path, _read_share(path, file, first, rank, size))
            return
        # A stream cannot be entered midway. All ranks go through it, and each parses a part of each chunk.
        file.seek(0)
        for chunk in _whole_lines(path, _as_utf8(path, file, encoding)):
            body = chunk[skip:]
            skip = max(skip - len(chunk), 0)
            start, stop = (_line_start(body, offset) for offset in share(len(body), rank, size))
            if start < stop:
                yield body[start:stop]


def read_end(path: Path) -> bytes:
    """The last lines of a file, as far as one chunk goes."""
    with open_bytes(path) as file:
        if _can_seek(path, encoding_of(file.read(400))):
            file.seek(max(path.stat().st_size - CHUNK_BYTES, 0))
            return file.read()
    end = b""
    for chunk in read_chunks(path):
        end = end[-CHUNK_BYTES:] + chunk
    return end


def unpacked_size(path: Path) -> int:
    """A file's size in bytes, after gunzip if it needs that."""
    size = path.stat().st_size
    if not is_gzip(path):
        return size
    # The last bytes of gzip hold the size modulo 4 GB. The usual ratio says how often that has wrapped.
    with path.open("rb") as file:
        file.seek(-4, 2)
        remainder = int.from_bytes(file.read(4), "little")
    wraps = max(round((_GZIP_RATIO * size - remainder) / 2**32), 0)
    return remainder + 2**32 * wraps


def _can_seek(path: Path, encoding: str) -> bool:
    return encoding.startswith("utf-8") and not is_gzip(path)


def _mark_bytes(encoding: str) -> int:
    """The length of UTF-8's byte-order mark, if the file has one."""
    return len(codecs.BOM_UTF8) if encoding == "utf-8-sig" else 0


def _read_share(path: Path, file: BufferedIOBase, first: int, rank: int, size: int) -> Iterator[bytes]:
    """A rank's part of the bytes from `first` on. It starts and ends where a line does."""
    offsets = share(path.stat().st_size - first, rank, size)
    start, stop = (_next_line(file, first + offset) if offset else first for offset in offsets)
    file.seek(start)
    for position in range(start, stop, CHUNK_BYTES):
        count = min(CHUNK_BYTES, stop - position)
        data = file.read(count)
        if len(data) < count:
            raise cut_short(path, "it shrank while it was read")
        yield data


def _after_line_end(chunk: bytes, start: int) -> int:
    """The offset just past the first line ending from `start` on; the chunk's length if there is none."""
    match = _LINE_END.search(chunk, start)
    return match.end() if match else len(chunk)


def _line_start(chunk: bytes, offset: int) -> int:
    """The first start of a line in a chunk, at or after an offset."""
    return _after_line_end(chunk, offset - 1) if offset else 0


def _next_line(file: BufferedIOBase, offset: int) -> int:
    """The first start of a line in a file, at or after an offset."""
    file.seek(offset - 1)
    ahead = file.read(2 * MAX_LINE_BYTES)
    return offset - 1 + _after_line_end(ahead, 0)


def _as_utf8(path: Path, file: BufferedIOBase, encoding: str) -> Iterator[bytes]:
    """All of a file, recoded if need be, and without a byte-order mark."""
    file.read(_mark_bytes(encoding))
    reads = iter(lambda: file.read(CHUNK_BYTES), b"")
    if encoding.startswith("utf-8"):
        yield from reads
        return
    try:
        for text in codecs.iterdecode(reads, encoding):
            yield text.encode()
    except UnicodeDecodeError:
        raise cut_short(path, f"it is not valid {encoding}") from None


def _whole_lines(path: Path, reads: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes, cut at the ends of lines."""
    unfinished = b""
    for data in reads:
        if len(unfinished) + _after_line_end(data, 0) > MAX_LINE_BYTES:
            raise InputError(f"{path} has a line of over {MAX_LINE_BYTES:,} bytes, the limit. Write one object a line.")
        ending = b"\n" if b"\n" in data else b"\r"
        end = data.rfind(ending) + 1
        if end:
            yield unfinished + data[:end]
            unfinished = b""
        unfinished += data[end:]
    if unfinished:
        yield unfinished
