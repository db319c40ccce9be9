"""Writes a command's files as one set: all of them, or none.

Each is made in memory first, since HDF5 and zarr do not survive a write that fails.
"""

import errno
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

Content = bytes | Mapping[str, bytes]  # of a file, or of a folder's files by their paths in it
SCRATCH = ".saving-"  # starts the name of the folder, beside the targets, that holds their drafts
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def write_whole(files: Iterable[tuple[Path, Content]], stale: Collection[Path] = ()) -> None:
    """Write every file under a temporary name, then rename them all. After an error, nothing has changed.

    Args:
        files: Each target with its content, which may be made when its turn comes. Missing folders are made.
        stale: Files of the old set that the new one lacks. They go when it comes.
    """
    drafts: dict[Path, Path] = {}
    scratches: dict[Path, Path] = {}
    with ExitStack() as cleanup:

        def scratch_beside(target: Path) -> Path:
            folder = target.parent
            if folder not in scratches:
                for new in [path for path in (*reversed(folder.parents), folder) if not path.exists()]:
                    cleanup.callback(_remove_if_empty, new)
                folder.mkdir(parents=True, exist_ok=True)
                scratches[folder] = Path(tempfile.mkdtemp(dir=folder, prefix=SCRATCH))
                cleanup.callback(shutil.rmtree, scratches[folder], ignore_errors=True)
            return scratches[folder]

        for target, content in files:
            with _naming(target):
                drafts[target] = scratch_beside(target) / f"new-{len(drafts)}"
                _write(drafts[target], content)

        if len(drafts) == 1 and not stale and drafts[target].is_file():
            with _naming(target):
                os.replace(drafts[target], target)
            return
        # All old files leave before a new one comes, so that not even a kill can mix them.
        old = [path for path in (*drafts, *stale) if os.path.lexists(path)]
        moves = [(path, path, scratch_beside(path) / f"old-{index}") for index, path in enumerate(old)]
        moves += [(target, draft, target) for target, draft in drafts.items()]
        _move_all(moves, cleanup)


def write_synced(path: Path, content: bytes) -> None:
    """It is on disk on return: a network file system may tell of a full quota no sooner."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _write(path: Path, content: Content) -> None:
    if isinstance(content, bytes):
        write_synced(path, content)
        return
    for name, member in content.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        write_synced(path / name, member)


def _move_all(moves: list[tuple[Path, Path, Path]], cleanup: ExitStack) -> None:
    """Rename each (target, from, to). If one fails, or at Ctrl-C, those before it are taken back."""
    begun = []
    try:
        for target, source, destination in moves:
            begun.append((source, destination))
            with _naming(target):
                os.replace(source, destination)
    except BaseException:
        postponed = cleanup.pop_all()  # until the old files are back: they must not go with the scratch folder
        for source, destination in reversed(begun):
            if os.path.lexists(destination) and not os.path.lexists(source):
                os.replace(destination, source)
        postponed.close()
        raise


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """An error in the block names the user's file, and not its draft."""
    try:
        yield
    except OSError as error:
        remedy = "Free some space or raise the limit" if error.errno in NO_ROOM else "Mend that"
        message = f"Cannot write {target}: {error.strerror}. No file has changed. {remedy}, or name another place."
        raise OSError(error.errno, message) from error
