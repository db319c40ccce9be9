"""Run by test_ranks under MPI: each case on all ranks against the same case on one."""

import json
import os
import warnings
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ensemble import InputError, Mesh, Objects, Reconstruction, Spectrum, doubts, multipoles
from ensemble.estimator.coarsening import coarse_size_for
from ensemble.estimator.mesh_power import MeshPower
from ensemble.estimator.totals import Totals
from ensemble.kernels import transposition
from ensemble.ranks import SOLO
from tests.support import direct

warnings.simplefilter("ignore")
transposition.MESSAGE_BYTES = 20_000  # so that messages are split
comm = MPI.COMM_WORLD
CENTER = (-600, 250, 400)
DATA = direct.patch(400, 1, clumps=60)
RANDOMS = direct.patch(1500, 2)
BOX = Objects(np.random.default_rng(0).uniform(0, 100, (500, 3)))


class Case(NamedTuple):
    data: Objects
    randoms: Objects | None
    mesh: Mesh
    spectrum: Spectrum
    reconstruction: Reconstruction | None = None


def double(*arguments, **options):
    return Mesh(*arguments, **options, precision="double")


CASES = {
    "survey": Case(DATA, RANDOMS, double(2600, CENTER, (40, 64, 48)), Spectrum(0.04, 0.01, ells=(0, 1, 2))),
    "coarse": Case(
        DATA, RANDOMS, double((1100, 1700, 1100), (-630, 250, 400), (112, 128, 112)), Spectrum(0.03, 0.01, ells=(0, 2))
    ),
    "20 planes": Case(DATA, RANDOMS, double(1400, CENTER, 20), Spectrum(0.04, 0.01, ells=(0, 2), normalization="mesh")),
    "midpoint": Case(DATA, RANDOMS, double(1800, CENTER, 24), Spectrum(0.04, 0.01, line_of_sight="midpoint")),
    "box": Case(BOX, None, double(100, size=20, assignment="pcs"), Spectrum(0.6, 0.1, los="y")),
    "4 planes": Case(BOX, None, double(100, size=4), Spectrum(0.12, 0.06, los="z")),
    "cut": Case(DATA, RANDOMS, double(1800, CENTER, 24), Spectrum(0.04, 0.01, ells=(0, 1, 2), theta_cut=1.0)),
    "reconstructed survey": Case(
        DATA, RANDOMS, double(1800, CENTER, 24), Spectrum(0.04, 0.01, ells=(0, 2)), Reconstruction(3, 0.8, 90, cell=60)
    ),
    "reconstructed box": Case(
        BOX, None, double(100, size=8), Spectrum(0.24, 0.06, los="x"), Reconstruction(2, 0.8, 25, cell=20)
    ),
}


def share(objects):
    """Uneven shares: of three or more ranks, the last has nothing."""
    if objects is None:
        return None
    holders = comm.size - 1 if comm.size >= 3 else comm.size
    mine = np.arange(len(objects.position)) % holders == comm.rank
    if not mine.any():
        return np.empty((0, 3))
    columns = [value[mine] if np.ndim(value) else value for value in vars(objects).values()]
    return Objects(*columns)


def power_errors():
    """Of each case, with messages and with shared memory."""
    coarse = CASES["coarse"]
    assert coarse_size_for(coarse.mesh, coarse.spectrum, Totals("").scan([RANDOMS], SOLO).bounds, near=700)
    errors = {}
    for name, (data, randoms, mesh, spectrum, reconstruction) in CASES.items():
        settings = {"spectrum": spectrum, "mesh": mesh, "reconstruction": reconstruction}
        alone = multipoles(data, randoms, **settings)
        for shared_memory in "01":
            os.environ["ENSEMBLE_SHARED_MEMORY"] = shared_memory
            together = multipoles(share(data), share(randoms), comm=comm, **settings)
            assert (together["modes"] == alone["modes"]).all()
            error = np.nanmax(abs(together["power"] - alone["power"])) / np.nanmax(abs(alone["power"]))
            errors[f"{name} {shared_memory}"] = float(max(comm.allgather(error)))
    return errors


def common_objects_error():
    """Of the self-pairs in a cross spectrum whose common objects lie on different ranks."""
    case = CASES["20 planes"]
    settings = {"mesh": case.mesh, "spectrum": case.spectrum}
    part = Objects(RANDOMS.position[:700][::-1], RANDOMS.weight[:700][::-1], RANDOMS.fkp[:700][::-1])
    alone = multipoles(DATA, RANDOMS, cross=(DATA, part), **settings)
    together = multipoles(share(DATA), share(RANDOMS), cross=(share(DATA), share(part)), comm=comm, **settings)
    ratio = together["shot_noise"] * together["norm"] / (alone["shot_noise"] * alone["norm"])
    return abs(float(ratio) - 1)


def refuses_the_last_ranks_fault():
    broken = Objects(BOX.position, np.nan if comm.rank == comm.size - 1 else 1.0)
    try:
        multipoles(broken, spectrum=CASES["box"].spectrum, mesh=CASES["box"].mesh, comm=comm)
    except InputError:
        return True
    return False


def warnings_alone_and_together():
    """Of a box with a gap and with shifted randoms that repeat, and belong to another mock."""
    rng = np.random.default_rng(0)
    data = rng.uniform(0, 400, (24_000, 3))
    data = Objects(data[(data[:, :2] > 80).any(axis=1)])
    randoms = rng.uniform(0, 400, (100_000, 3))
    randoms += 4 * np.sin(
        randoms[:, [1, 2, 0]] * np.pi / 100 + randoms[:, [2, 0, 1]] * np.pi / 200 + randoms * np.pi / 50
    )
    shifted = Objects(np.vstack([randoms, randoms[:3001]]))
    settings = {"spectrum": CASES["4 planes"].spectrum, "mesh": Mesh(400, size=16)}
    with doubts.collected() as alone:
        multipoles(data, shifted=shifted, **settings)
    with doubts.collected() as together:
        multipoles(share(data), shifted=share(shifted), comm=comm, **settings)
    return [alone, *comm.allgather(together)]


def held(among):
    """How many mesh points and modes this rank holds."""
    bounds = Totals("").scan([RANDOMS], SOLO).bounds
    mesh_power = MeshPower(Mesh(1800, CENTER, 128), np.array([0, 0.2]), among, bounds=bounds)
    return np.array([mesh_power.painter.blank().size, mesh_power.pipeline.layout.folded])


outcome = {
    "errors": power_errors() | {"common objects": common_objects_error()},
    "refused": comm.allgather(refuses_the_last_ranks_fault()),
    "warnings": warnings_alone_and_together(),
    "share": max(comm.allgather(max(held(comm) / held(SOLO)))),
}
if comm.rank == 0:
    print(json.dumps(outcome))
