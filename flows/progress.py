"""A progress bar on a terminal, and a line now and then in a log file. Both go to standard error."""

import time
from datetime import timedelta
from typing import Self

import rich.progress
from rich.console import Console

from flows.resources import Resources

LINE_SECONDS = 15, 300  # between lines of a log: at first, and at most


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


class Progress:
    def __init__(self, total: int, pending: int, shown: bool) -> None:
        self.total, self.pending, self.done, self.failed = total, pending, 0, 0
        self.console = Console(stderr=True, quiet=not shown, markup=False, highlight=False, soft_wrap=True)
        text = rich.progress.TextColumn
        self.bar = rich.progress.Progress(
            text("{task.description}"),
            rich.progress.BarColumn(bar_width=20),
            text("{task.fields[state]}", markup=False),
            console=self.console,
            disable=not (shown and (self.console.is_terminal or self.console.is_jupyter)),
            transient=True,
            refresh_per_second=4,
        )
        self.task = self.bar.add_task("Starting", total=total, completed=total - pending, state="")
        self.start = self.written = time.monotonic()
        self.first: tuple[float, int] | None = None  # when the first mocks came in, and how many

    def __enter__(self) -> Self:
        self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def announce(self, resources: Resources) -> None:
        from ensemble.kernels.jit import is_cold

        workers = _count(
            min(resources.workers, self.pending), "Slurm job" if resources.launch.slurm else "local worker"
        )
        self.console.print(f"Working on {workers} of {_count(resources.ranks, 'MPI rank')}.")
        if is_cold():
            self.console.print("The first run compiles the kernels, for about half a minute. Later runs reuse them.")

    def update(self, stage: str, workers: str, done: int = 0, failed: int = 0) -> None:
        now = time.monotonic()
        self.done, self.failed = self.done + done, self.failed + failed
        ended = self.done + self.failed
        self.first = self.first or ((now, ended) if ended else None)
        parts = [f"{self.total - self.pending + self.done}/{self.total}"]
        if self.failed:
            parts.append(f"{self.failed} failed")
        if self.first and ended > self.first[1] + 1:
            seconds = (now - self.first[0]) / (ended - self.first[1]) * (self.pending - ended)
            parts.append(f"{timedelta(seconds=round(seconds))} left")
        state = ", ".join(filter(None, [*parts, workers]))
        self.bar.update(self.task, description=stage, completed=self.total - self.pending + ended, state=state)
        if self.bar.disable and now - self.written > min(
            max(LINE_SECONDS[0], (now - self.start) / 10), LINE_SECONDS[1]
        ):
            self.written = now
            self.console.print(f"{time.strftime('%H:%M:%S')} {stage}: {state}")
