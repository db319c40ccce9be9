"""Whatever keeps a file from being read is an InputError that names it."""

import builtins
import errno
import os
import pickle

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather

from ensemble.catalogs.formats import table
from ensemble.catalogs.formats.opening import column_names
from ensemble.errors import InputError

XYZ = ("RA", "DEC", "Z")


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"#ASDF 1.0.0\n#ASDF_STANDARD 1.5.0\n%YAML 1.1\n", "an ASDF file"),
        (pickle.dumps([1]), "a pickle"),
        (b"<!DOCTYPE html>\n<html>404</html>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "a Git LFS pointer"),
        (b"CDF\x01\0\0\0\0", "a classic netCDF file"),
    ],
)
def test_another_format_is_named(save, start, kind):
    for name in ("a.dat", "a.fits", "a.dat.gz"):
        with pytest.raises(InputError, match=f"{name} is {kind}"):
            column_names(save(name, start))


def test_feather_is_named(tmp_path):
    feather.write_feather(pa.table({"x": [1.0]}), tmp_path / "a.feather")
    with pytest.raises(InputError, match="a Feather"):
        column_names(tmp_path / "a.feather")


@pytest.mark.parametrize("suffix", ["txt", "txt.gz", "fits", "h5", "npz", "parquet", "asdf"])
def test_an_empty_file_is_called_so(save, catalog, suffix):
    with pytest.raises(InputError, match=rf"a\.{suffix}.* is empty"):
        catalog(save(f"a.{suffix}", b"")).check(0)


def test_a_table_without_rows_is_called_empty(galaxies, save, catalog):
    with pytest.raises(InputError, match=r"a\.fits is empty: it holds no rows"):
        catalog(save("a.fits", galaxies[:0])).check(0)


def test_folders_and_dangling_links(tmp_path, catalog):
    (tmp_path / "a.parquet").mkdir()
    (tmp_path / "b.fits").symlink_to("gone.fits")
    (tmp_path / "c.fits").symlink_to("c.fits")
    for name, cause in [("a.parquet", "a folder"), ("b.fits", "a link to gone.fits"), ("c.fits", "a link to c.fits")]:
        with pytest.raises(InputError, match=f"{name} is {cause}"):
            catalog(tmp_path / name).check(0)


@pytest.mark.parametrize(("number", "words"), [(errno.EACCES, "no permission"), (errno.ESTALE, "Stale")])
def test_a_file_that_cannot_be_opened(galaxies, save, catalog, monkeypatch, number, words):
    source = catalog(save("a.h5", galaxies))

    def refuse(*_):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch, pytest.raises(InputError, match=rf"a\.h5.*{words}"):
        patch.setattr(builtins, "open", refuse)
        source.check(0)


def test_a_disk_that_fails_while_rows_are_read(galaxies, save, catalog, read, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(table, "open_bytes", fail)
    with pytest.raises(InputError, match=r"a\.fits cannot be read: Input/output error"):
        read(catalog(save("a.fits", galaxies)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["h5", "parquet", "npz", "npy", "npy.gz"])
def test_a_damaged_file_is_read_or_refused(galaxies, save, catalog, read, suffix):
    whole = save(f"a.{suffix}", galaxies[:5]).read_bytes()
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(100):
        damaged = bytearray(whole)
        start = rng.integers(len(whole))
        damaged[start : start + 8] = rng.bytes(8)
        try:
            read(catalog(save(f"b.{suffix}".removesuffix(".gz"), bytes(damaged)), position=XYZ))
        except InputError as error:
            assert "/b." in str(error)
            refused += 1
    assert refused > 5
