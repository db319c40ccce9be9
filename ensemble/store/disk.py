"""Files that outlive a power cut, and that show when they are damaged."""

import errno
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

PRIVATE = "_ensemble"  # the folder of a store that is not for xarray
PARTIAL = ".partial"


def read(path: Path) -> bytes | None:
    """A file's content, or None if it is missing."""
    for _ in range(3):
        try:
            return path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            if error.errno != errno.ESTALE:  # on NFS: replaced while it was open
                raise
    return path.read_bytes()


def replace(root: Path, files: Mapping[str, bytes]) -> None:
    """Replace each file atomically, in order. All are on disk on return; if space runs out, none has changed."""
    partial = {root / name: (root / name).with_name(f".{Path(name).name}.{os.getpid()}{PARTIAL}") for name in files}
    folders = {path.parent for path in partial}
    with explained(root):
        try:
            for folder in [folder for folder in folders if not folder.is_dir()]:
                folder.mkdir(exist_ok=True)
                folders.add(folder.parent)
            for path, content in zip(partial.values(), files.values(), strict=True):
                _write(path, content)
            for target, path in partial.items():
                os.replace(path, target)
        except BaseException:
            with ExitStack() as cleanup:
                for path in partial.values():
                    cleanup.callback(path.unlink, missing_ok=True)
            raise
        for folder in folders:
            sync_folder(folder)


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


@contextmanager
def explained(root: Path) -> Iterator[None]:
    """Say what a full disk means for the store."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or error.__cause__:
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
    """The content, or None if it is missing or damaged."""
    if not sealed:
        return None
    content = sealed[9:]
    return content if sealed[:9] == b"%08x\n" % zlib.crc32(content) else None
