import os
import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

from ensemble.errors import InputError
from ensemble.mocks import lognormal_field
from ensemble.mocks.lognormal import Lognormal
from ensemble.mocks.regions import Box, CutSky
from ensemble.mocks.settings import Clustering, Systematic
from ensemble.theory.distances import Cosmology

BOX = Lognormal(Box((500.0, 400.0, 300.0), nbar=1e-4), cell=25)
SKY = Lognormal(CutSky(ra=(340, 30), dec=(-10, 25), z=(0.2, 0.4), nbar=((0.1, 4e-4), (0.5, 0.0))), cell=40)


def positions(source, mock=1):
    return np.concatenate([piece.position for piece in source.pieces(mock)])


@pytest.mark.parametrize("table", [None, tuple((k, k / (1 + (k / 0.02) ** 2.8)) for k in np.geomspace(1e-4, 20, 900))])
def test_kaiser_table_integrates_to_sigma8(table):
    k, power, b1_sigma8, f_sigma8 = Clustering(1.5, 0.6, redshift=0, sigma8=0.7, linear_power=table).kaiser()
    window = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    assert integrate.simpson(k**2 * power * window**2, x=k) / (2 * np.pi**2) == pytest.approx(0.49, rel=1e-3)
    assert (b1_sigma8, f_sigma8) == pytest.approx((1.5 * 0.7, 0.6 * 0.7))


@pytest.mark.parametrize("source", [BOX, SKY, SKY.randoms(2, shared=False)])
def test_a_seed_and_a_number_name_a_mock(source):
    first = positions(source)
    lognormal_field._cache.clear()
    assert np.array_equal(first, positions(pickle.loads(pickle.dumps(source))))
    for other in positions(source, 2), positions(replace(source, seed=1)), positions(replace(source, name="b")):
        assert not np.isin(other[:, 0], first[:, 0]).any()


def test_shared_randoms_are_the_same_for_every_mock():
    randoms = SKY.randoms(3)
    assert randoms.shared
    assert np.array_equal(positions(randoms, 1), positions(randoms, 2))
    assert len(positions(randoms)) == randoms.rows(1) == pytest.approx(3 * SKY.rows(1), abs=3)


@pytest.mark.parametrize("source", [SKY, replace(SKY, clustering=Clustering(bias=0)), SKY.randoms(1, shared=False)])
def test_a_cut_sky_has_its_outline_density_and_weights(source):
    pieces = [piece for mock in range(20) for piece in source.pieces(mock)]
    x, y, z = np.concatenate([piece.position for piece in pieces]).T
    r = np.sqrt(x * x + y * y + z * z)
    redshift, ra, dec = Cosmology(0.31).redshift(r), np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z / r))
    assert [ra.min(), ra.max(), dec.min(), dec.max()] == pytest.approx([-20, 30, -10, 25], abs=0.01)
    assert [redshift.min(), redshift.max()] == pytest.approx([0.2, 0.4], abs=1e-3)
    nbar = np.concatenate([piece.nbar for piece in pieces])
    np.testing.assert_allclose(nbar, 1e-3 * (0.5 - redshift), rtol=1e-4)
    np.testing.assert_allclose(np.concatenate([piece.fkp for piece in pieces]), 1 / (1 + 1e4 * nbar))
    volume, edges = np.histogram(r, 4, weights=1 / nbar / 20)
    area = np.radians(50) * (np.sin(np.radians(25)) + np.sin(np.radians(10)))
    assert volume == pytest.approx(area * np.diff(edges**3) / 3, rel=0.03)


@pytest.mark.parametrize("ra, dec, z", [((0, 360), (-90, 90), (0, 0.1)), ((10, 300), (50, 90), (0.1, 0.2))])
def test_no_cell_of_a_wide_survey_is_missed(ra, dec, z):
    region = CutSky(ra, dec, z)
    grid, points = region.grid(50.0), region.unclustered(20_000, np.random.default_rng(1)).position
    index = np.floor((points - grid.origin) / 50)
    assert (index >= 0).all() and (index < (grid.used, *grid.shape[1:])).all()
    assert region.near((index + 0.5) * 50 + grid.origin, 25 * 3**0.5).all()
    assert (np.multiply(grid.shape, 50) >= np.ptp(points, axis=0) + region.padding).all()


def test_the_systematic_is_a_spike_across_the_line_of_sight():
    box = Lognormal(Box((400.0,) * 3, "y", 1e-3), Clustering(bias=0), 50, systematic=Systematic(0.4, 0.08))
    wave = np.cos(positions(box) * 5 * 2 * np.pi / 400).mean(axis=0)
    assert wave == pytest.approx([0.1, 0, 0.1], abs=0.01)


def test_the_systematic_of_a_cut_sky_is_in_angle_and_spares_the_randoms():
    sky = Lognormal(CutSky(dec=(-20, 20), z=(0.3, 0.32)), Clustering(bias=0), 50, systematic=Systematic(0.8, 0.1))
    for source, amplitude in (sky, 0.2), (sky.randoms(1), 0):
        points = positions(source)
        r = np.linalg.norm(points, axis=1)
        assert np.cos(0.1 * np.median(r) * np.arcsin(points[:, 2] / r)).mean() == pytest.approx(amplitude, abs=0.05)


@pytest.mark.parametrize("region", [Box((1200.0,) * 3, nbar=1e-5), CutSky(nbar=2e-5)])
def test_memory_bounds_the_peak(region):
    source = Lognormal(region, cell=20)
    lognormal_field._cache.clear()
    tracemalloc.start()
    for _ in source.pieces(1):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < source.memory() < 3 * peak


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(lognormal_field, "CACHE_BYTES", 1)
    for bias in 1.1, 1.2, 1.3:
        positions(replace(BOX, clustering=Clustering(bias)))
    assert len(lognormal_field._cache) == 1


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: CutSky(ra=(10, 10)), "generator.ra"),
        (lambda: CutSky(dec=(0, 100)), "generator.dec"),
        (lambda: CutSky(z=(0.6, 0.4)), "generator.z"),
        (lambda: CutSky(nbar=((0.45, 1e-4), (0.7, 1e-4))), "covers redshifts"),
        (lambda: Clustering(bias=float("nan")), "generator.bias"),
        (lambda: Clustering(linear_power=((1.0, 1.0), (0.001, 2.0))), "rising"),
        (lambda: Lognormal(Box((1e5,) * 3, nbar=1e-9), cell=2), "generator.cell"),
        (lambda: Lognormal(Box((1e4,) * 3, nbar=3.0)), "galaxies a mock"),
    ],
)
def test_bad_settings_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


RANKS = """
import pickle, sys
from mpi4py import MPI
comm, folder = MPI.COMM_WORLD, sys.argv[1]
sources = pickle.load(open(f"{folder}/sources", "rb"))
if comm.rank == 0:
    list(sources[0].pieces(1))
shares = [comm.gather([piece.position for piece in source.pieces(1, comm)]) for source in sources * 2]
if comm.rank == 0:
    pickle.dump(shares, open(f"{folder}/shares", "wb"))
"""


@pytest.mark.parametrize("ranks", [3, pytest.param(5, marks=pytest.mark.slow)])
def test_ranks_share_the_same_objects(tmp_path, ranks):
    launcher = Path(sys.executable).with_name("mpiexec.gforker")
    if not launcher.exists():
        pytest.skip("needs the embedded MPI")
    sources = [BOX, SKY, SKY.randoms(2), replace(BOX, cell=125)]  # the last has four planes
    (tmp_path / "sources").write_bytes(pickle.dumps(sources))
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", "-c", RANKS, tmp_path]
    subprocess.run(command, check=True, timeout=120, env=os.environ | {"UCX_TLS": "self,sm"})
    for source, shares in zip(sources * 2, pickle.loads((tmp_path / "shares").read_bytes()), strict=True):
        whole = positions(source)
        assert np.array_equal(np.concatenate([piece for share in shares for piece in share]), whole)
        assert max(sum(map(len, share)) for share in shares) < 2 * len(whole) / ranks
