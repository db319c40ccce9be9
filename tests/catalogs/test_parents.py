"""Randoms that take columns from other files by ID, against the same randoms in one file."""

import numpy as np
import pytest
from numpy.lib.recfunctions import repack_fields

from ensemble.catalogs.settings import Parent
from ensemble.errors import InputError
from flows.campaign.load import load_campaign

pytestmark = pytest.mark.filterwarnings("error")
CAMPAIGN = """
cosmology.omega_m = 0.31
spectrum = { k_max = 0.1, dk = 0.02 }
data.files = "d_{mock}.fits"
[randoms]
files = "r.fits"
parent = [
    { files = "p.fits", columns = ["RA", "DEC"] },
    { files = "d_{mock}.fits", columns = ["Z"], id = ["TARGETID_DATA", "TARGETID"] },
]
"""


def table(**columns):
    return np.array(np.rec.fromarrays(list(columns.values()), names=list(columns)))


@pytest.fixture
def tables(galaxies):
    """The data, the parent, the slim randoms, and those with all their columns. A double would merge the IDs."""
    rng = np.random.default_rng(2)
    ids = 2**60 + rng.permutation(1000)
    data = table(TARGETID=np.arange(50)[::-1], RA=np.zeros(50), DEC=np.zeros(50), Z=galaxies["Z"][:50])
    parent = table(TARGETID=ids, RA=galaxies["RA"], DEC=galaxies["DEC"], PHOTSYS=rng.choice([b"N", b"S"], 1000))
    rows, donors = rng.permutation(1000)[:600], rng.integers(50, size=600)
    slim = table(TARGETID=ids[rows], TARGETID_DATA=data["TARGETID"][donors], W=galaxies["W"][:600])
    whole = table(**{name: parent[name][rows] for name in ("RA", "DEC", "PHOTSYS")}, Z=data["Z"][donors], W=slim["W"])
    return data, parent, slim, whole


def save_csv(path, rows):
    cells = zip(*(rows[name].astype(str) for name in rows.dtype.names), strict=True)
    path.write_text("".join(",".join(row) + "\n" for row in [rows.dtype.names, *cells]))
    return path


@pytest.mark.parametrize("suffix", ["fits", "fits.gz", "h5", "npz", "csv"])
@pytest.mark.parametrize("size", [1, 3])
def test_joined_randoms_equal_whole_ones(tmp_path, tables, save, catalog, read, suffix, size):
    data, parent, slim, whole = tables
    write = (lambda name, rows: save_csv(tmp_path / name, rows)) if suffix == "csv" else save
    halves = [str(write(f"p{half}.{suffix}", parent[half::2])) for half in (0, 1)]
    parents = (
        Parent(tuple(halves), ("ra", "DEC", "PHOTSYS")),
        Parent((str(save("d.fits", data)),), ("Z",), ("TARGETID_DATA", "TARGETID")),
    )
    keys = {"weight": "W", "select": "PHOTSYS == 'N' and Z > 0.3"}
    paths = [write(f"r0.{suffix}", slim[:2]), write(f"r1.{suffix}", slim[2:])]  # some ranks get no row of the first
    joined = read(catalog(*paths, parents=parents, **keys), size)
    expected = read(catalog(save("whole.fits", whole), **keys))
    assert len(expected) > 100
    np.testing.assert_array_equal(np.unique(joined, axis=0), np.unique(expected, axis=0))


def test_files_pair_with_parents_whose_ids_start_anew(save, catalog, read):
    slim = table(TARGETID=[1, 0], x=[9.0, 9], y=[0.0, 0], z=[0.0, 0])
    paths = [save(f"r{part}.npy", slim) for part in (0, 1)]
    files = tuple(str(save(f"p{part}.npy", table(TARGETID=[0, 1], x=[2 * part, 2 * part + 1]))) for part in (0, 1))
    keys = {"position": ("x", "y", "z"), "parents": (Parent(files, ("x",)),)}
    assert read(catalog(*paths, **keys))[:, 0].tolist() == [1, 0, 3, 2]
    with pytest.raises(InputError, match=r"p0.npy and 1 more: TARGETID 0 comes twice, with different x"):
        read(catalog(paths[0], **keys))


@pytest.mark.parametrize(
    "ids, columns, message",
    [
        ([5, 7, 8, 5], ("x",), r"r.npy: TARGETID 8 is not in its parent, .*p.npy. That holds for 33.33%"),
        ([2.0**60] * 4, ("x",), "TARGETID must hold an exact integer"),
        ([5] * 4, ("x", "NTILE"), "p.npy has no column NTILE, which `parent.columns` needs"),
        ([5] * 4, ("x", "X"), "x is taken twice"),
        ([5, 6, 5, 6], ("x",), r"column x is masked \(missing\) in 2 rows, first in row 2"),
    ],
)
def test_faults(save, catalog, read, ids, columns, message):
    parent = save("p.npy", table(TARGETID=[5, 6, 7, 7], x=[1.0, 2, 3, 3], **{"x.mask": [False, True, False, False]}))
    own = save("r.npy", table(TARGETID=ids, y=np.ones(4), z=np.ones(4)))
    with pytest.raises(InputError, match=message):
        read(catalog(own, position=("x", "y", "z"), parents=(Parent((str(parent),), columns),)))


@pytest.fixture
def load(tmp_path, tables, save):
    data, parent, slim, whole = tables
    for name, rows in {"d_0": data, "p": parent, "r": slim, "whole": whole}.items():
        save(f"{name}.fits", repack_fields(rows))

    def campaign(text):
        (tmp_path / "c.toml").write_text(text)
        return load_campaign(tmp_path / "c.toml")

    return campaign


def test_a_campaign_records_and_watches_its_parents(tmp_path, load, catalog, read):
    campaign = load(CAMPAIGN)
    randoms = campaign.samples[0].randoms
    np.testing.assert_array_equal(read(randoms), read(catalog(tmp_path / "whole.fits")))
    assert not randoms.shared
    assert {path.name for path in randoms.inputs(0)} == {"r.fits", "p.fits", "d_0.fits"}
    assert campaign.settings()["randoms.parent"][0] == {"files": ["p.fits"], "columns": ["RA", "DEC"]}
    assert not any("parent" in key for key in load(CAMPAIGN.partition("parent")[0]).settings())


def test_the_survey_does_not_take_a_mocks_parent(load):
    observed = '[observed]\nfiles = "d_0.fits"\n'
    with pytest.raises(InputError, match="no one file of randoms"):
        load(CAMPAIGN + observed)
    assert load(CAMPAIGN + observed + 'randoms = "whole.fits"').observed.samples[0].randoms.parents == ()


def test_a_misspelled_key_in_the_list_is_named(load):
    with pytest.raises(InputError, match=r"Did you mean randoms.parent.columns"):
        load(CAMPAIGN.replace('columns = ["Z"]', 'colums = ["Z"]'))
