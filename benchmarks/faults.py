"""How often a catalog with a part missing or twice, or another mock's shifted randoms, gets its warning.

python benchmarks/faults.py [--mocks 120]
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ensemble import Mesh, Objects, Reconstruction, Spectrum, doubts, multipoles
from ensemble.catalogs.held import hold
from ensemble.estimator import shifting
from ensemble.estimator.repeated_rows import RepeatedRows
from ensemble.estimator.totals import Totals
from ensemble.mocks.lognormal import Lognormal
from ensemble.mocks.regions import Box, CutSky
from ensemble.mocks.settings import Clustering
from ensemble.mocks.zeldovich import Zeldovich
from ensemble.ranks import SOLO
from ensemble.reconstruction.solver import Solver

SEED = 2  # the thresholds were chosen on other seeds
BOXES = [(500, 3e-4, 2, 12.5), (1000, 2e-6, 4, 30), (250, 3e-3, 2, 8), (100, 2e-2, 3, 4)]  # side, nbar, bias and cell
# Sides, in units of the box's: a cube of 4%, a column of 4%, a slab of 1% across the line of sight, and a cube of 1/64.
PARTS = [(0.342, 0.342, 0.342), (0.2, 0.2, 1), (1, 1, 0.01), (0.25, 0.25, 0.25)]
SKY = CutSky((150, 180), (0, 25), (0.4, 0.55), 3e-4, padding=100)
RECONSTRUCTED = {  # the region, the bias and the smoothing
    "box of 500": (Box((500,) * 3), 2.0, 15),
    "box of 250": (Box((250,) * 3, nbar=1e-3), 2.0, 15),
    "30 x 25 degrees": (SKY, 2.0, 15),
    "the same, low bias": (SKY, 1.0, 10),
    "20 x 20 degrees, near": (CutSky((150, 170), (0, 20), (0.1, 0.2), 2e-3, padding=100), 1.2, 15),
}


def warnings_of(data: Objects, randoms: Objects | None, side: float | None, shifted: Objects | None = None) -> set:
    """Their names. The checks do not depend on the mesh, so it is tiny."""
    spectrum = Spectrum(0.008, 0.004, ells=(0,), los="z" if side else None)
    with doubts.collected() as texts:
        multipoles(data, randoms, spectrum=spectrum, mesh=Mesh(side, size=16), shifted=shifted)
    return set(map(doubts.name_of, texts))


def joined(pieces: Iterator[Objects]) -> Objects:
    """Without weights, which are the same throughout these mocks."""
    return Objects(np.concatenate([piece.position for piece in pieces]))


def box_parts(side: float, nbar: float, bias: float, cell: float, mocks: int) -> None:
    galaxies = Lognormal(Box((side,) * 3, nbar=nbar), Clustering(bias=bias), cell, SEED)
    rng = np.random.default_rng(SEED)
    counts = np.zeros(len(PARTS) + 2, int)
    for mock in range(mocks):
        position = joined(galaxies.pieces(mock)).position
        from_corner = (position / side - rng.random(3)) % 1
        inside = [(from_corner < sides).all(axis=1) for sides in PARTS]
        cases = [position, *(position[~part] for part in inside), np.vstack([position, position[inside[0]]])]
        counts += [bool(warnings_of(Objects(case), None, side)) for case in cases]
    print(f"{side:5} {nbar * side**3:8.0f} {bias:4}", *(f"{count:8}" for count in counts), flush=True)


def repeated_randoms(mocks: int) -> None:
    counts = dict.fromkeys(["whole", "redshifts of 1000", "rounded to 5 Mpc/h", "1 of 50 twice", "1 of 18 twice"], 0)
    rng = np.random.default_rng(SEED)
    for _ in range(mocks):
        position = SKY.unclustered(180_000, rng).position
        distance = np.linalg.norm(position, axis=1, keepdims=True)
        cases = [position, position / distance * rng.choice(distance[:1000], len(position)), 5 * np.rint(position / 5)]
        cases += [np.vstack([position, position[: len(position) // files]]) for files in (50, 18)]
        for name, case in zip(counts, cases, strict=True):
            repeats = RepeatedRows()
            repeats.add(case, np.ones(len(case)))
            counts[name] += bool(repeats.suspect_share(False, SOLO))
    print(counts, flush=True)


def shifted_randoms(name: str, mocks: int) -> None:
    """Each mock with its own shifted randoms, and with those of the mock before."""
    region, bias, smoothing = RECONSTRUCTED[name]
    galaxies = Zeldovich(region, Clustering(bias=bias), seed=SEED)
    side = region.sides[0] if isinstance(region, Box) else None
    rng = np.random.default_rng(SEED)
    count = round(10 * region.mean_count)
    randoms = Objects(rng.uniform(0, side, (count, 3)) if side else region.unclustered(count, rng).position)
    bounds = Totals("").scan([randoms], SOLO).bounds
    mesh = Mesh(side).fitted(0.1, None) if side else shifting.fitted_with_room(Mesh(), 0.1, bounds)[0]
    held = hold("", [randoms], SOLO)
    recsym = Reconstruction(bias, 0.76, smoothing, cell=10)
    solver = Solver(recsym, shifting.field_mesh(recsym, mesh), "z" if side else None, SOLO)

    def reconstructed(mock: int) -> list[Objects]:
        """The shifted data, and the shifted randoms of RecSym and of RecIso."""
        data = hold("", [joined(galaxies.pieces(mock))], SOLO)
        displacement = solver.solve(data, None if side else held)
        rates = [(data, recsym.growth_rate), (held, recsym.growth_rate), (held, 0.0)]
        return [joined(displacement.shifts(catalog, rate).pieces()) for catalog, rate in rates]

    counts = np.zeros(4, int)
    for (_, *others), (data, *own) in pairwise(map(reconstructed, range(mocks + 1))):
        found = [warnings_of(data, None if side else randoms, side, shifted) for shifted in (*own, *others)]
        false_alarms = [bool(names & {"shifted-randoms", "box-part", "repeated-randoms"}) for names in found[:2]]
        counts += false_alarms + ["shifted-randoms" in names for names in found[2:]]
    print(f"{name:22} {region.mean_count:8.0f}", *(f"{count:7}" for count in counts), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=120, help="a quarter as many are reconstructed")
    mocks = parser.parse_args().mocks
    print(f"Of {mocks // 4} reconstructed mocks, with their own randoms and with another's:")
    print("                       galaxies  RecSym  RecIso  RecSym  RecIso")
    for name in RECONSTRUCTED:
        shifted_randoms(name, mocks // 4)
    print(f"Of {mocks} boxes:\n side galaxies bias    whole  cube 4% column 4% slab 1% cube 1/64 4% twice")
    for box in BOXES:
        box_parts(*box, mocks)
    print(f"Of {mocks} sets of randoms:")
    repeated_randoms(mocks)


if __name__ == "__main__":
    main()
