"""Time the reading of catalogs on one core, beside the plain way to do the same.

    python benchmarks/reading.py [--rows 35000000] [--only fits,text]

Files are made in a temporary folder and read from the page cache. Times are the processor's, the better of two.
"""

import argparse
import gzip
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import fitsio
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ensemble.catalogs.files import Catalog
from ensemble.catalogs.formats.fits import open_fits
from ensemble.catalogs.formats.table import Table
from ensemble.catalogs.sky import to_cartesian, to_cartesian_plain
from ensemble.theory.distances import Cosmology

RANGES = {"RA": (110, 260), "DEC": (0, 60), "Z": (0.43, 0.7), "NZ": (1e-4, 4e-4), "WEIGHT_FKP": (0.2, 0.5)}
NAMES = tuple(RANGES)
COSMOLOGY = Cosmology(0.31)
BATCH = 500_000
FITS_PAGE = 2880


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def drain(pieces: Iterator[object]) -> None:
    for _ in pieces:
        pass


def survey(rows: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    table = np.empty(rows, [(name, "f4") for name in NAMES])
    for name, (low, high) in RANGES.items():
        table[name] = rng.uniform(low, high, rows)
    return table


def catalog(path: Path) -> Catalog:
    return Catalog((str(path),), COSMOLOGY, NAMES, NAMES[:3], nbar="NZ", fkp="WEIGHT_FKP")


def report(name: str, work: Callable[[], object], rows: int, size: int = 0) -> None:
    taken = seconds(work)
    throughput = f"{size / taken / 1e6:8.0f} MB/s" if size else ""
    print(f"{name:44}{taken / rows * 1e9:8.1f} ns a row{throughput}")


def columns_of(table: Table) -> Iterator[np.ndarray]:
    for block in table.blocks(NAMES):
        for name in NAMES:
            yield block[name].astype(float)


def write_repeated(path: Path, batch: np.ndarray, repeats: int) -> None:
    """The same rows again and again, under a header that counts them all, are quick to write."""
    fitsio.write(path, batch)
    raw = path.read_bytes()
    card = b"NAXIS2  = %20d"
    headers = raw[: 2 * FITS_PAGE].replace(card % len(batch), card % (len(batch) * repeats))
    records = raw[2 * FITS_PAGE :][: batch.nbytes]
    with path.open("wb") as file:
        file.write(headers)
        file.writelines([records] * repeats)
        file.write(bytes(-file.tell() % FITS_PAGE))


def time_fits(folder: Path, rows: int) -> None:
    path = folder / "survey.fits"
    batch = survey(min(rows, BATCH))
    write_repeated(path, batch, rows // len(batch))
    table = open_fits(path, None)
    rows = table.rows()
    whole = catalog(path)
    cut = replace(whole, select="0.5 < Z < 0.65", fkp="1 / (1 + 1e4 * NZ)")
    report("FITS to objects", lambda: drain(whole.pieces(0)), rows)
    report("  with a cut and computed weights", lambda: drain(cut.pieces(0)), rows)
    report("  columns alone", lambda: drain(columns_of(table)), rows)
    ra, dec, z = (batch[name].astype(float) for name in NAMES[:3])
    out = np.empty((len(z), 3))
    report("  sky to Cartesian, kernel", lambda: to_cartesian(ra, dec, z, COSMOLOGY.distances, out), len(z))
    report("  sky to Cartesian, plain twin", lambda: to_cartesian_plain(ra, dec, z, COSMOLOGY.distances), len(z))
    tracemalloc.start()
    drain(whole.pieces(0))
    print(f"  peak memory for {rows:,} rows: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
    tracemalloc.stop()


def time_text(folder: Path, rows: int) -> None:
    repeats = max(rows // 35 // 20_000, 1)
    values = survey(20_000).tolist()
    rows = repeats * len(values)
    layouts = {
        "one blank": ("%.6f", " "),
        "aligned": ("%14.6f", " "),
        "18 digits": ("%.18e", " "),
        "CSV": ("%.6f", ","),
    }
    for name, (number, separator) in layouts.items():
        text = "".join(separator.join([number] * len(NAMES)) % row + "\n" for row in values).encode()
        path = folder / "survey.txt"
        path.write_bytes(text * repeats)
        report(f"text to objects, {name}", lambda p=path: drain(catalog(p).pieces(0)), rows, len(text) * repeats)
        if name == "one blank":
            report("  columns alone, through np.loadtxt", lambda p=path: np.loadtxt(p), rows, len(text) * repeats)
            path.write_bytes(gzip.compress(text) * repeats)
            report("  gzipped, to objects", lambda p=path: drain(catalog(p).pieces(0)), rows, len(text) * repeats)


def time_arrays(folder: Path, rows: int) -> None:
    table = survey(max(rows // 10, 1))
    np.save(folder / "survey.npy", table)
    pq.write_table(pa.table({name: table[name] for name in NAMES}), folder / "survey.parquet")
    with h5py.File(folder / "survey.hdf5", "w") as file:
        file.update({name: table[name] for name in NAMES})
    for suffix in ("npy", "hdf5", "parquet"):
        report(f"{suffix} to objects", lambda s=suffix: drain(catalog(folder / f"survey.{s}").pieces(0)), len(table))


def main() -> None:
    parts = {"fits": time_fits, "text": time_text, "arrays": time_arrays}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=35_000_000, help="of the FITS file; the others are smaller")
    parser.add_argument("--only", default=",".join(parts), help="any of %(default)s")
    options = parser.parse_args()
    for part in options.only.split(","):
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder), options.rows)


if __name__ == "__main__":
    main()
