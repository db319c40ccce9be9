"""FITS files with several tables, and headers that are damaged or stray from the standard."""

import gzip

import fitsio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ensemble.catalogs.formats.opening import first_rows, open_table
from ensemble.errors import EnsembleWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
SUFFIXES = ["fits", "fits.gz"]


def with_card(whole, keyword, card):
    """A file in which a card of the table's header is replaced."""
    start = whole.index(keyword.ljust(8).encode(), 2880)
    return whole[:start] + card.ljust(80).encode("latin-1") + whole[start + 80 :]


@pytest.fixture
def tables(tmp_path):
    """The bytes of a file with these tables."""

    def write(*arrays):
        with fitsio.FITS(tmp_path / "tables.fits", "rw", clobber=True) as file:
            for array in arrays:
                file.write(array, header={"SPARE": 1})
        return (tmp_path / "tables.fits").read_bytes()

    return write


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_second_table_like_the_first_draws_a_warning(galaxies, tables, save, catalog, read, suffix):
    path = save(f"a.{suffix}", tables(galaxies[:600], np.zeros(3, [("Z", "f8")]), galaxies[600:]))
    with pytest.warns(EnsembleWarning, match=r"HDU 1 is read, but not 3\. Set `hdu`.*several-tables"):
        assert len(read(catalog(path))) == 600
    assert len(read(catalog(path, hdu=1))) == 600
    assert len(read(catalog(path, hdu=3))) == 400


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_other_and_broken_tables_after_the_first_do_no_harm(galaxies, tables, save, catalog, read, suffix):
    whole = tables(galaxies, np.zeros(3, [("Z", "f8")]), galaxies[:0]) + b"XTENSION= 'BINTABLE'"
    assert len(read(catalog(save(f"a.{suffix}", whole)))) == 1000


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("keyword", ["NAXIS2", "TSCAL1", "TZERO1"])
@pytest.mark.parametrize("value", ["= 1x00", "= 1 00", "= 10,5", "= 1_0", "=", "= T", "  100", "= 10\xff"])
def test_a_damaged_number_is_refused(galaxies, tables, save, suffix, keyword, value):
    replaced = keyword if keyword == "NAXIS2" else "SPARE"
    whole = with_card(tables(galaxies), replaced, keyword.ljust(8) + value)
    with pytest.raises(InputError, match=f"a.fits.*{keyword} holds"):
        open_table(save(f"a.{suffix}", whole))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "cards",
    [
        {"PCOUNT": "", "GCOUNT": ""},
        {"PCOUNT": "TFIELDS = 5", "TFIELDS": "PCOUNT  = 0"},
        {"SPARE": "OBSERVER= 'M\xfcller"},
        {"SPARE": "TSCAL1  = '1.0d0' / as text"},
    ],
)
def test_a_header_that_strays_from_the_standard_is_read(galaxies, tables, save, suffix, cards):
    whole = tables(galaxies)
    for keyword, card in reversed(cards.items()):
        whole = with_card(whole, keyword, card)
    assert_array_equal(first_rows(save(f"a.{suffix}", whole))["RA"], galaxies["RA"])


def test_opening_a_gzipped_file_unpacks_only_its_start(galaxies, tables, save):
    packed = gzip.compress(tables(np.tile(galaxies, 100)), 0)
    assert open_table(save("a.fits", packed[: len(packed) // 2])).rows() == 100_000
