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
from ensemble.catalogs.formats.table import BLOCK_ROWS
from ensemble.catalogs.sky import to_cartesian, to_cartesian_plain
from ensemble.theory.distances import Cosmology

NAMES = ("RA", "DEC", "Z", "NZ", "WEIGHT_FKP")
COSMOLOGY = Cosmology(0.31)
BATCH = 500_000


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
    rng, table = np.random.default_rng(0), np.empty(rows, [(name, "f4") for name in NAMES])
    for name, (low, high) in zip(NAMES, [(110, 260), (0, 60), (0.43, 0.7), (1e-4, 4e-4), (0.2, 0.5)], strict=True):
        table[name] = rng.uniform(low, high, rows)
    return table


def catalog(path: Path) -> Catalog:
    return Catalog((str(path),), COSMOLOGY, NAMES, NAMES[:3], nbar="NZ", fkp="WEIGHT_FKP")


def report(name: str, work: Callable[[], object], rows: int, size: int = 0) -> None:
    taken = seconds(work)
    print(f"{name:44}{taken / rows * 1e9:8.1f} ns a row" + (f"{size / taken / 1e6:8.0f} MB/s" if size else ""))


def time_fits(folder: Path, rows: int) -> None:
    path, batch = folder / "survey.fits", survey(min(rows, BATCH))
    fitsio.write(path, batch)
    # The same rows again and again, under a header that counts them all, are quick to write.
    repeats, raw = rows // len(batch), path.read_bytes()
    card = b"NAXIS2  = %20d"
    with path.open("wb") as out_file:
        out_file.write(raw[:5760].replace(card % len(batch), card % (len(batch) * repeats)))
        out_file.writelines([raw[5760 : 5760 + batch.nbytes]] * repeats)
        out_file.write(bytes(-out_file.tell() % 2880))
    table, whole = open_fits(path, None), catalog(path)
    rows, cut = table.rows(), replace(whole, select="0.5 < Z < 0.65", fkp="1 / (1 + 1e4 * NZ)")
    report("FITS to objects", lambda: drain(whole.pieces(0)), rows)
    report("  with a cut and computed weights", lambda: drain(cut.pieces(0)), rows)
    columns = lambda: drain([b[name].astype(float) for name in NAMES] for b in table.blocks(NAMES))  # noqa: E731
    report("  columns alone, through NumPy", columns, rows)
    with fitsio.FITS(path) as file:

        def through_fitsio() -> None:
            for row in range(0, len(batch), BLOCK_ROWS):
                records = file[1][row : min(row + BLOCK_ROWS, len(batch))]
                drain(records[name].astype(float) for name in NAMES)

        report("  columns alone, through fitsio", through_fitsio, len(batch))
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
    values, rows = survey(20_000).tolist(), repeats * 20_000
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
