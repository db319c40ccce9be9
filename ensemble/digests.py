"""The digest of a file's content: the one account of what a result came from.

A file's size and dates only save reading it again. While they stay the same, so does its digest.
"""

import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import xxhash

from ensemble.errors import InputError
from ensemble.ranks import SOLO, Comm, together

BLOCK = 2**26  # bytes. Ranks share a file's blocks, and its digest is that of their digests
READ = 2**20  # bytes at once, which stay in the processor's cache
FINE_TICK = 0.02  # seconds, within which two writes may get one date
COARSE_TICK = 2.0  # the same, where dates are whole seconds


class Input(NamedTuple):
    """A file as it was once seen. Its `name` is relative to the campaign's folder, unless it is absolute."""

    name: str
    digest: str  # empty while it is not known
    size: int
    modified: int  # Unix time in ns
    changed: int  # the same of its status, which also moves when a copy keeps the other date


_seen: dict[tuple[Path, int, int, int], str] = {}  # the digests that this process knows


def remember(folder: Path, inputs: Iterable[Input]) -> None:
    """Take these digests on trust, for as long as their files keep their sizes and dates."""
    for one in inputs:
        if one.digest:
            _seen[folder / one.name, one.size, one.modified, one.changed] = one.digest


def glance(folder: Path, name: str) -> Input:
    """A file as it is now, without reading it: it has a digest only if that is remembered."""
    path = folder / name
    status = os.stat(path)
    state = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return Input(name, _seen.get((path, *state), ""), *state)


def digested(folder: Path, names: Iterable[str], comm: Comm = SOLO) -> tuple[Input, ...]:
    """These files as they are now, each with its digest. Collective: the names of rank 0 count."""
    try:
        with together(comm):
            glances = [_settled(folder, name) for name in names] if comm.rank == 0 else []
        glances = comm.allgather(glances)[0]
        unknown = [one for one in glances if not one.digest]
        digests = _read_digests(folder, unknown, comm)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}. Put it back, or mend that.") from None
    inputs = tuple(one._replace(digest=one.digest or digests[one.name]) for one in glances)
    remember(folder, inputs)
    return inputs


def differing(before: Iterable[Input], after: Iterable[Input]) -> list[str]:
    """The names of the files that have changed, come or gone."""
    old = {one.name: one.digest for one in before}
    new = {one.name: one.digest for one in after}
    return [name for name in old | new if old.get(name) != new.get(name)]


def _settled(folder: Path, name: str) -> Input:
    """A glance at a file, after which any further write is sure to change its dates."""
    found = glance(folder, name)
    tick = FINE_TICK if found.changed % 10**9 else COARSE_TICK
    age = time.time() - found.changed / 1e9
    if abs(age) < tick and not found.digest:
        time.sleep(tick - age)
    return found


def _read_digests(folder: Path, files: list[Input], comm: Comm) -> dict[str, str]:
    """By name. They are the same for any number of ranks."""
    blocks = [(one.name, start) for one in files for start in range(0, one.size, BLOCK)]
    with together(comm):
        own = [_block_digest(folder / name, start) for name, start in blocks[comm.rank :: comm.size]]
    by_rank = comm.allgather(own)

    wholes = {one.name: xxhash.xxh3_128() for one in files}
    for index, (name, _) in enumerate(blocks):
        turn, rank = divmod(index, comm.size)
        wholes[name].update(by_rank[rank][turn])
    return {name: whole.hexdigest() for name, whole in wholes.items()}


def _block_digest(path: Path, start: int) -> bytes:
    digest = xxhash.xxh3_128()
    with open(path, "rb") as file:
        file.seek(start)
        for _ in range(BLOCK // READ):
            digest.update(file.read(READ))
    return digest.digest()
