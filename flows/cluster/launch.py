"""How a worker starts its MPI ranks, and what passes between them."""

import os
import shlex
import sys
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Literal, NamedTuple

SOCKET = "ENSEMBLE_SOCKET"  # the variable that tells rank 0 where its worker listens
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Reply(NamedTuple):
    """`done` has a result, and the rest a reason.

    `refused` is bad input. A `fault` may pass, and is `elsewhere` if its worker, not its task, seems to blame.
    `timeout` means that a whole job was too short. `fatal` ends the run.
    """

    outcome: Literal["done", "refused", "fault", "elsewhere", "timeout", "fatal"]
    value: Any


class Recipe(NamedTuple):
    """What ranks build once and then keep: `maker(*arguments, comm)`. Named by text, so that only they import it."""

    maker: str
    arguments: tuple[Any, ...]


def python_module(name: str, *through: str) -> list[str]:
    """-P keeps files in the user's working folder from standing in for our modules."""
    return [sys.executable, "-P", *through, "-m", name]


@dataclass(frozen=True)
class Launch:
    ranks: int
    slurm: bool = False
    nodes: int = 1
    launcher: str | None = None
    mpi_library: str | None = None

    def prefix(self) -> list[str]:
        if self.launcher:
            return [word.replace("{ranks}", str(self.ranks)) for word in shlex.split(self.launcher)]
        if self.slurm:
            interface = [] if self.mpi_library else ["--mpi=pmi2"]
            return ["srun", *interface, f"--ntasks={self.ranks}", "--cpus-per-task=1", "--kill-on-bad-exit=1"]
        return ["mpiexec" if self.mpi_library else _embedded_launcher(), "-n", str(self.ranks)]

    def command(self) -> list[str]:
        return [*self.prefix(), *python_module("flows.cluster.rank", "-m", "mpi4py")]

    def environment(self) -> dict[str, str]:
        environment = os.environ | dict.fromkeys(THREADS, "1")
        if self.mpi_library:
            return environment | {"MPI4PY_LIBMPI": self.mpi_library}
        one_machine = self.nodes == 1 and (self.slurm or not self.launcher)
        return environment | ({"UCX_TLS": "self,sm"} if one_machine else {})  # shared memory opens no port


def _embedded_launcher() -> str:
    """The mpich package's gforker. Its plain mpiexec listens on every interface."""
    found = [file for file in metadata.files("mpich") or () if file.name == "mpiexec.gforker"]
    return os.path.normpath(found[0].locate()) if found else "mpiexec.gforker"
