"""Starting over with a store that holds no result."""

import shutil
from pathlib import Path

from ensemble.store import disk
from ensemble.store.manifest import COPIES
from ensemble.store.writer import Writer


def discard_if_blank(path: Path) -> None:
    """If no mock was ever measured, say for a wrong column name, the store's settings should bind no one.

    The manifest goes last, so that after a kill the next writer finds a store to repair.
    """
    with Writer(path) as store:
        if (
            not store.exists
            or store.manifest.window
            or len(store.pending(store.manifest.mocks)) < len(store.manifest.mocks)
        ):
            return
        ours = {name.split("/")[0] for name in store.manifest.zarr_files()}
        entries = [entry for entry in path.iterdir() if entry.name != disk.PRIVATE]
        if all(entry.name in ours for entry in entries):
            for entry in entries:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
            (path / COPIES[0]).unlink()
