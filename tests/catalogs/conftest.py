import gzip
from types import SimpleNamespace

import fitsio
import numpy as np
import pytest

from ensemble.catalogs.files import Catalog
from ensemble.patterns import escape
from ensemble.theory.distances import Cosmology


@pytest.fixture
def galaxies():
    """1000 rows whose values single precision holds exactly."""
    ranges = {"RA": (-20, 340), "DEC": (-90, 90), "Z": (0.1, 0.9), "NZ": (1e-4, 4e-4), "W": (0.5, 2)}
    rng, table = np.random.default_rng(1), np.empty(1000, [(name, "f8") for name in ranges])
    for name, (low, high) in ranges.items():
        table[name] = rng.uniform(low, high, len(table)).astype("f4")
    return table


@pytest.fixture
def save(tmp_path):
    """Write a record array in the format that the name's suffix says, or bytes as they are."""

    def write(name, table):
        path = tmp_path / name.removesuffix(".gz")
        names = () if isinstance(table, bytes) else table.dtype.names
        if isinstance(table, bytes):
            path.write_bytes(table)
        elif path.suffix == ".fits":
            fitsio.write(tmp_path / "new.fits", table)  # CFITSIO gives brackets in a name a meaning
            (tmp_path / "new.fits").rename(path)
        elif path.suffix == ".npy":
            np.save(path, table)
        elif path.suffix == ".npz":
            np.savez_compressed(path, **{name: table[name] for name in names})
        elif path.suffix == ".h5":
            import h5py

            with h5py.File(path, "w") as file:
                file.update({name: table[name] for name in names})
        elif path.suffix == ".parquet":
            import pyarrow as pa
            import pyarrow.parquet as pq

            pq.write_table(pa.table({name: table[name].tolist() for name in names}), path, row_group_size=300)
        else:
            separator, mark = {".txt": (" ", "# "), ".csv": (",", ""), ".ecsv": (" ", "# %ECSV 1.0\n# ---\n")}[
                path.suffix
            ]
            np.savetxt(path, table, delimiter=separator, header=mark + separator.join(names), comments="")
        if name.endswith(".gz"):
            (tmp_path / name).write_bytes(gzip.compress(path.read_bytes(), 1))
        return tmp_path / name

    return write


@pytest.fixture
def catalog():
    def make(*paths, **fields):
        sky = {} if "position" in fields else {"sky": ("ra", "dec", "z"), "cosmology": Cosmology(0.31)}
        return Catalog(tuple(escape(str(path)) for path in paths), **(sky | fields))

    return make


@pytest.fixture
def read():
    """Rows of x, y, z, weight, fkp and nbar (0 if there is none), from one rank or from all in turn."""

    def rows(source, size=1, rank=None):
        parts = [np.empty((0, 6))]
        for each in range(size) if rank is None else [rank]:
            for piece in source.pieces(0, SimpleNamespace(rank=each, size=size)):
                assert piece.position.dtype == np.float64 and piece.position.flags.c_contiguous
                values = [piece.weight, piece.fkp, 0 if piece.nbar is None else piece.nbar]
                parts.append(np.column_stack([piece.position, *np.broadcast_arrays(*values, piece.position[:, 0])[:3]]))
        return np.concatenate(parts)

    return rows
