"""Run by test_ranks under MPI: each case on all ranks against the same case on one."""

import json
import os
import warnings

import numpy as np
from mpi4py import MPI

from ensemble import InputError, Mesh, Objects, Spectrum, multipoles
from ensemble.estimator.mesh_power import MeshPower
from ensemble.estimator.totals import Totals
from ensemble.kernels import transposition
from ensemble.ranks import SOLO
from tests.support import direct

warnings.simplefilter("ignore")
transposition.MESSAGE_BYTES = 20_000  # so that messages are split
comm = MPI.COMM_WORLD
data, randoms = direct.patch(400, 1, clumps=60), direct.patch(1500, 2)
box = Objects(np.random.default_rng(0).uniform(0, 100, (500, 3)))
CENTER = (-600, 250, 400)
CASES = {
    "survey": (
        data,
        randoms,
        Mesh(2600, CENTER, (40, 64, 48), precision="double"),
        Spectrum(0.04, 0.01, ells=(0, 1, 2)),
    ),
    "20 planes": (
        data,
        randoms,
        Mesh(1400, CENTER, 20, precision="double"),
        Spectrum(0.04, 0.01, ells=(0, 2), normalization="mesh"),
    ),
    "box": (box, None, Mesh(100, size=20, assignment="pcs", precision="double"), Spectrum(0.6, 0.1, los="y")),
    "4 planes": (box, None, Mesh(100, size=4, precision="double"), Spectrum(0.12, 0.06, los="z")),
}


def share(objects):
    """Uneven shares: of three or more ranks, the last has nothing."""
    if objects is None:
        return None
    mine = np.arange(len(objects.position)) % max(comm.size - 1, min(comm.size, 2)) == comm.rank
    if not mine.any():
        return np.empty((0, 3))
    return Objects(*(value[mine] if np.ndim(value) else value for value in vars(objects).values()))


report = {}
for name, (galaxies, others, mesh, spectrum) in CASES.items():
    alone = multipoles(galaxies, others, spectrum=spectrum, mesh=mesh)
    for os.environ["ENSEMBLE_SHARED_MEMORY"] in "01":
        together = multipoles(share(galaxies), share(others), spectrum=spectrum, mesh=mesh, comm=comm)
        assert (together["modes"] == alone["modes"]).all()
        error = np.nanmax(abs(together["power"] - alone["power"])) / np.nanmax(abs(alone["power"]))
        report[f"{name} {os.environ['ENSEMBLE_SHARED_MEMORY']}"] = float(max(comm.allgather(error)))

part = Objects(randoms.position[:700][::-1], randoms.weight[:700][::-1], randoms.fkp[:700][::-1])
crossed = {"mesh": CASES["20 planes"][2], "spectrum": CASES["20 planes"][3]}
alone = multipoles(data, randoms, cross=(data, part), **crossed)
together = multipoles(share(data), share(randoms), cross=(share(data), share(part)), comm=comm, **crossed)
self_pairs = [float(result["shot_noise"] * result["norm"]) for result in (alone, together)]
report["common objects"] = abs(self_pairs[1] / self_pairs[0] - 1)

try:
    broken = Objects(box.position, np.nan if comm.rank == comm.size - 1 else 1.0)
    multipoles(broken, spectrum=CASES["box"][3], mesh=CASES["box"][2], comm=comm)
    refused = False
except InputError:
    refused = True


def held(among):
    mesh_power = MeshPower(
        Mesh(1800, CENTER, 128), np.array([0, 0.2]), among, bounds=Totals("").scan([randoms], SOLO).bounds
    )
    return np.array([mesh_power.painter.blank().size, mesh_power.layout.folded])


outcome = {
    "errors": report,
    "refused": comm.allgather(refused),
    "share": max(comm.allgather(max(held(comm) / held(SOLO)))),
}
if comm.rank == 0:
    print(json.dumps(outcome))
