"""How a worker starts its MPI ranks."""

import os
import shlex
import sys
from dataclasses import dataclass
from importlib import metadata

SOCKET = "ENSEMBLE_SOCKET"  # the variable that tells rank 0 where its worker listens
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
}


def python_command(*words: str) -> list[str]:
    """This Python with these arguments. -P keeps files in the user's folder from standing in for our modules."""
    return [sys.executable, "-P", *words]


@dataclass(frozen=True)
class Launch:
    """The MPI job of one worker. `launcher` and `mpi_library` are the keys of [cluster]."""

    ranks: int
    slurm: bool = False
    nodes: int = 1
    launcher: str | None = None
    mpi_library: str | None = None

    def prefix(self) -> list[str]:
        """The words that go before the ranks' program, such as `mpiexec -n 4`."""
        if self.launcher:
            return [word.replace("{ranks}", str(self.ranks)) for word in shlex.split(self.launcher)]
        if self.slurm:
            interface = [] if self.mpi_library else ["--mpi=pmi2"]
            return ["srun", *interface, f"--ntasks={self.ranks}", "--cpus-per-task=1", "--kill-on-bad-exit=1"]
        mpiexec = "mpiexec" if self.mpi_library else _embedded_launcher()
        return [mpiexec, "-n", str(self.ranks)]

    def command(self) -> list[str]:
        """The whole command. Under `-m mpi4py`, an exception on one rank aborts all."""
        return self.prefix() + python_command("-m", "mpi4py", "-m", "flows.cluster.rank")

    def environment(self) -> dict[str, str]:
        environment = os.environ | ONE_THREAD
        on_one_machine = self.nodes == 1 and (self.slurm or not self.launcher)
        if self.mpi_library:
            environment["MPI4PY_LIBMPI"] = self.mpi_library
        elif on_one_machine:
            environment["UCX_TLS"] = "self,sm"  # shared memory opens no port
        return environment


def _embedded_launcher() -> str:
    """The mpich package's gforker. Its plain mpiexec listens on every interface."""
    for file in metadata.files("mpich") or []:
        if file.name == "mpiexec.gforker":
            return os.path.normpath(file.locate())
    return "mpiexec.gforker"
