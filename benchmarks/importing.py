"""What importing text spectra and using the store cost, beside plain NumPy and bare fsyncs in the same run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from ensemble.store.layout import Record, StoreAxes
from ensemble.store.reader import open_store
from ensemble.store.writer import Writer

POLES = 9
BINS = 80
K = (np.arange(BINS) + 0.5) * 0.005


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def command(*arguments: object) -> float:
    line = [sys.executable, "-c", "from flows.cli import main; main()", *map(str, arguments)]
    return seconds(lambda: subprocess.run(line, check=True, stdout=subprocess.DEVNULL))


def importing(folder: Path, mocks: int) -> None:
    """Time the import of text spectra."""
    rng = np.random.default_rng(0)
    paths = [folder / f"pk_{mock}.txt" for mock in range(mocks)]
    for path in paths:
        poles = rng.normal(1e4, 1e3, (BINS, 3))
        np.savetxt(path, np.column_stack([K, poles]), "%.8e", header="k P0 P2 P4")
    plain = seconds(lambda: [np.loadtxt(path) for path in paths])
    ours = command("import", folder / "pk_{mock}.txt", "--store", folder / "imported.zarr")
    print(f"ensemble import, {mocks} files: {ours:.2f} s, {ours / plain:.1f} times numpy.loadtxt alone")


def storing(path: Path, mocks: int) -> None:
    """Time the writing of one mock to a store of this many, and its reading."""
    rng = np.random.default_rng(0)
    one = np.ones(1)

    def record(mock: int) -> Record:
        return Record(mock, rng.random((1, POLES, BINS)), one, one, one, (f"galaxies_{mock}.fits",), 1.0)

    def write(first: int) -> float:
        """The median time of 32 writes from this mock on, in ms."""
        times = [seconds(partial(store.write, [record(mock)])) for mock in range(first, first + 32)]
        return 1e3 * float(np.median(times))

    with Writer(path) as store:
        store.create(
            StoreAxes(["all"], range(0, 2 * POLES, 2), np.arange(BINS + 1) * 0.005, 1e6 * K**2, K), range(mocks), {}
        )
        with patch("os.fsync"):
            store.write(map(record, range(64, mocks)))
            unsynced = write(0)
        os.sync()
        synced = write(32)
    open_store(path)  # imports xarray
    opening = seconds(partial(open_store, path))
    status = command("status", path)
    inodes = len(list(path.rglob("*")))
    print(
        f"{mocks} mocks: write one {synced:.1f} ms ({unsynced:.1f} ms without fsync), "
        f"open_store {opening:.3f} s, ensemble status {status:.2f} s, {inodes} inodes"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where to work; give one on the file system that you want to measure")
    with tempfile.TemporaryDirectory(dir=parser.parse_args().folder) as scratch:
        importing(Path(scratch), 2048)
        for mocks in (1000, 10_000):
            storing(Path(scratch, f"{mocks}.zarr"), mocks)


if __name__ == "__main__":
    main()
