"""The [cluster] table."""

import re
import shlex
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
SLURM_ONLY = ("walltime", "queue", "account", "nodes", "directives", "prologue")


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:@+/-]+", text):
        raise ValueError("give one word of letters, digits and . , : @ + / -")
    return text


def _directive(text: str) -> str:
    if not re.fullmatch(r"--[a-z][a-z-]*([= ][^\x00-\x1f]+)?|-[A-Za-z]( ?[^\x00-\x1f]+)?", text):
        raise ValueError('give one sbatch option on one line, such as "--constraint=cpu"')
    taken = r"--(ntasks(-per-node)?|nodes|cpus-per-task|mem(-per-cpu)?|time|output|error|array|job-name)([= ]|$)"
    if re.match(taken, text) or re.match(r"-[nNctoeaJ]", text):
        raise ValueError("the job script sets this option itself; use the keys ranks, nodes, memory and walltime")
    return text


def parse_memory(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*) ?([kmgt]i?)b?", text.strip().lower())
    if not match or float(match[1]) == 0:
        raise ValueError('give an amount with its unit, such as "32GB"')
    return int(float(match[1]) * UNITS[match[2]])


def parse_duration(text: str) -> int:
    """Seconds of a time in one of Slurm's forms: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", text.strip())
    if match:
        units = (3600, 60, 1) if match[1] or match[4] else (60, 1, 0)
        seconds = sum(int(n or 0) * unit for n, unit in zip(match.groups(), (86400, *units), strict=True))
    if not match or not seconds:
        raise ValueError('give hours, minutes and seconds, such as "02:00:00"')
    return seconds


SlurmWord = Annotated[str, AfterValidator(_word)]


class Cluster(BaseModel):
    """Where mocks are measured. None of it affects the results."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["local", "slurm"] = "local"
    workers: int | None = Field(None, ge=1, le=10_000, strict=True)
    ranks: int | None = Field(None, ge=1, le=8192, strict=True)
    memory: str | None = None
    walltime: str = "02:00:00"
    queue: SlurmWord | None = None
    account: SlurmWord | None = None
    nodes: int = Field(1, ge=1, strict=True)
    interface: SlurmWord | None = None
    directives: tuple[Annotated[str, AfterValidator(_directive)], ...] = ()
    prologue: tuple[str, ...] = ()
    launcher: str | None = None
    mpi_library: str | None = None
    timeout: str | None = None
    dask_port: int | None = Field(None, ge=0, le=65535, strict=True)

    @field_validator("prologue", "directives", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @field_validator("launcher")
    @classmethod
    def _words(cls, text: str) -> str:
        if not shlex.split(text):
            raise ValueError('give a command, such as "srun --mpi=pmix -n {ranks}"')
        return text

    @field_validator("memory")
    @classmethod
    def _amount(cls, text: str) -> str:
        parse_memory(text)
        return text

    @field_validator("walltime", "timeout")
    @classmethod
    def _duration(cls, text: str) -> str:
        parse_duration(text)
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        stray = [key for key in SLURM_ONLY if key in self.model_fields_set]
        if stray and "kind" not in self.model_fields_set:
            raise ValueError(f'{stray[0]} is for Slurm; add kind = "slurm", or kind = "local" to run here')
        if self.kind == "slurm" and (self.ranks or self.nodes) % self.nodes:
            raise ValueError(f"ranks counts all ranks of a job; make it a multiple of nodes = {self.nodes}")
        return self
