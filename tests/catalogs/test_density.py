import json
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.catalogs.calibration import calibrate
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.errors import InputError


def on_ranks(size, work):
    """Each rank's future, with threads standing in for processes."""
    barrier, slots = Barrier(size, timeout=10), [None] * size

    def run(rank):
        def allgather(value):
            slots[rank] = value
            barrier.wait()
            values = list(slots)
            barrier.wait()
            return values

        return work(SimpleNamespace(rank=rank, size=size, allgather=allgather))

    with ThreadPoolExecutor(size) as pool:
        return [pool.submit(run, rank) for rank in range(size)]


def octant(count, weight):
    """Uniform points in an eighth of the shell from 500 to 1000 Mpc/h."""
    rng, table = np.random.default_rng(count), np.zeros(count, [("pos", "f8", 3), ("w", "f8")])
    direction, radius = abs(rng.normal(size=(count, 3))), np.cbrt(rng.uniform(500**3, 1000**3, (count, 1)))
    table["pos"], table["w"] = radius * direction / np.linalg.norm(direction, axis=1, keepdims=True), weight
    return table


@pytest.mark.parametrize("nodes", [np.linspace(0.14, 0.86, 8), np.geomspace(0.05, 1, 9)])
@pytest.mark.parametrize("columns", [(1, 3), ("ZCEN", "nbar")])
def test_nbar_from_a_table(tmp_path, galaxies, save, catalog, read, nodes, columns):
    values = 3e-4 * np.exp(-nodes)
    np.savetxt(tmp_path / "nz.txt", np.column_stack([nodes, nodes - 0.01, values])[::-1], header="zcen zlow nbar")
    nbar = NbarTable(tmp_path / "nz.txt", columns)
    rows = read(catalog(save("a.fits", galaxies), nbar=nbar, fkp="1 / (1 + 1e4 * nbar)", select="nbar < 2e-4"))
    expected = np.interp(galaxies["Z"], nodes, values)
    expected = expected[expected < 2e-4]
    assert_allclose(rows[:, 4:].T, [1 / (1 + 1e4 * expected), expected], rtol=1e-12)


def test_a_table_is_not_extrapolated_or_misread(galaxies, save, catalog, read):
    path, table = save("a.fits", galaxies), save("nz.txt", b"0.1 0.05 1e-4\n0.2 0.15 2e-4\n0.3 0.25 1e-4\n")
    with pytest.raises(InputError, match=f"outside the redshifts of .*nz.txt.* {(galaxies['Z'] > 0.3501).sum()} rows"):
        read(catalog(path, nbar=NbarTable(table, (1, 3))))
    for columns, cause in (((1, 2), "holds redshifts"), ((1, 4), "no column 4")):
        with pytest.raises(InputError, match=cause):
            catalog(path, nbar=NbarTable(table, columns)).check(0)


def test_nbar_from_the_fkp_weights(galaxies, save, catalog, read):
    path = save("a.fits", galaxies)
    assert_allclose(read(catalog(path, fkp="1 / (1 + 2e4 * NZ)", nbar=NbarFromFkp(2e4)))[:, 5], galaxies["NZ"])
    with pytest.raises(InputError, match=f"FKP weights is a negative number density in {(galaxies['W'] > 1).sum()} "):
        read(catalog(path, fkp="W", nbar=NbarFromFkp(2e4)))
    with pytest.raises(InputError, match="itself worked out from fkp"):
        catalog(path, fkp="1 / (1 + nbar)", nbar=NbarFromFkp(2e4)).check(0)


def test_a_column_called_nbar_wins(save, catalog, read):
    rows = read(catalog(save("a.csv", b"x,y,z,NBAR\n1,2,3,4\n"), position=[*"xyz"], nbar="2 * nbar", weight="nbar"))
    assert rows[0, [3, 5]].tolist() == [4, 8]


def test_nbar_from_the_randoms_and_the_area(save, catalog, read):
    fields = {"position": "pos", "weight": "w", "nbar": NbarFromRandoms(41252.96 / 8), "fkp": "1 / (1 + 1e4 * nbar)"}
    data, randoms = (
        catalog(save("d.fits", octant(5000, 2)), **fields),
        catalog(save("r.fits", octant(200_000, 3)), **fields),
    )
    table = json.loads(json.dumps(calibrate(data, randoms, 0)))
    density = 10_000 / (np.pi / 6 * (1000**3 - 500**3))
    rows = read(data.calibrated(table))
    assert_allclose(rows[:, 5], density, rtol=0.07)
    assert rows[:, 5].mean() == pytest.approx(density, rel=2e-3)
    assert_array_equal(rows[:, 4], 1 / (1 + 1e4 * rows[:, 5]))
    for future in on_ranks(3, lambda comm: calibrate(data, randoms, 0, comm)):
        assert_allclose(future.result()["nbar"], table["nbar"], rtol=1e-12)
    with pytest.raises(InputError, match="not measured yet"):
        read(data)


def test_calibration_on_the_sky(galaxies, save, catalog, read):
    source = catalog(save("a.fits", galaxies), nbar=NbarFromRandoms(41252.96))
    table = calibrate(source, source, 0)
    rows = read(source.calibrated(table))
    assert_allclose(rows[:, 5], np.interp(np.linalg.norm(rows[:, :3], axis=1), table["distance"], table["nbar"]))


def test_a_bad_row_stops_calibration_on_every_rank(save, catalog):
    points = octant(100, 1)
    points["w"][0] = np.nan
    source = catalog(save("a.fits", points), position="pos", weight="w", nbar=NbarFromRandoms(100))
    assert [type(f.exception()) for f in on_ranks(3, lambda comm: calibrate(source, source, 0, comm))] == [
        InputError
    ] * 3


def test_other_catalogs_need_no_calibration(catalog):
    source = catalog("absent.fits", nbar="NZ")
    assert calibrate(source, source, 0) is None
    assert source.calibrated(None) is source
