"""Files that outlive a power cut, and that show when they are damaged."""

import errno
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ensemble.whole_files import NO_ROOM, write_synced

PRIVATE = "_ensemble"  # the folder of a store that is not for xarray
PARTIAL = ".partial"  # ends the name of a file that is still being written
STALE_RETRIES = 3


def read(path: Path) -> bytes | None:
    """A file's content, or None if it is missing."""
    for _ in range(STALE_RETRIES):
        try:
            return path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            if error.errno != errno.ESTALE:  # on NFS: replaced while it was open
                raise
    return path.read_bytes()


def replace(root: Path, files: Mapping[str, bytes]) -> None:
    """Replace each file atomically, in order. All are on disk on return; if space runs out, none has changed.

    Args:
        root: The folder that holds them.
        files: The new contents, by path in that folder.
    """
    partials = {name: _partial_path(root / name) for name in files}
    folders = {partial.parent for partial in partials.values()}
    with explaining_full_disk(root):
        try:
            new_folders = [folder for folder in folders if not folder.is_dir()]
            for folder in new_folders:
                folder.mkdir(exist_ok=True)
                folders.add(folder.parent)
            for name, content in files.items():
                write_synced(partials[name], content)
            for name, partial in partials.items():
                os.replace(partial, root / name)
        except BaseException:
            _remove_all(partials.values())
            raise
        for folder in folders:
            sync_folder(folder)


def remove_partials(root: Path) -> None:
    """Remove the half-written files that a killed writer left in a store."""
    for pattern in (f".*{PARTIAL}", f"*/.*{PARTIAL}"):
        for leftover in root.glob(pattern):
            leftover.unlink(missing_ok=True)


def _partial_path(target: Path) -> Path:
    return target.with_name(f".{target.name}.{os.getpid()}{PARTIAL}")


def _remove_all(paths: Iterable[Path]) -> None:
    """Each is tried, even if another cannot be removed."""
    with ExitStack() as cleanup:
        for path in paths:
            cleanup.callback(path.unlink, missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Put the names in a folder on disk."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


@contextmanager
def explaining_full_disk(root: Path) -> Iterator[None]:
    """If the block runs out of space, say what that means for the store at `root`."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in NO_ROOM
        is_explained = error.__cause__ is not None
        if not is_full or is_explained:
            raise
        message = (
            f"Cannot write to {root}: the disk or your quota is full ({error.strerror}). "
            "The mocks already stored are safe. Free some space, then repeat the command."
        )
        raise OSError(error.errno, message) from error


def seal(content: bytes) -> bytes:
    """The content after a line with its CRC-32."""
    return b"%08x\n" % zlib.crc32(content) + content


def unseal(sealed: bytes | None) -> bytes | None:
    """The content of a sealed file, or None if it is missing or damaged."""
    if not sealed:
        return None
    _, _, content = sealed.partition(b"\n")
    return content if seal(content) == sealed else None
