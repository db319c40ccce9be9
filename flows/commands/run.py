"""`ensemble run`: measure what the store lacks."""

import json
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.commands.status import show_status
from flows.wording import counted

if TYPE_CHECKING:
    from flows.running import RunReport


def _stop(*_: object) -> None:
    """A terminal that closes says so twice, and the second time must not break off the clearing up."""
    signal.signal(signal.SIGHUP, lambda *_: None)
    raise KeyboardInterrupt


@contextmanager
def stoppable() -> Iterator[None]:
    """Stop as for Ctrl-C when told to by Slurm, `kill` or a closed terminal; nohup's choice is respected."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _stop)
    try:
        yield
    except KeyboardInterrupt:
        click.echo("Stopped. What was finished is in the store; repeat the command to go on.", err=True)
        sys.exit(130)


@click.command()
@click.argument("campaign", type=click.Path(path_type=Path))
@click.option(
    "--batch", metavar="HH:MM:SS", help="Submit the driver itself as a Slurm job of this walltime, and return."
)
@click.option("--redo", metavar="MOCKS", help="Measure these mocks again, such as 3,7-9, after their files changed.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
def command(campaign: Path, batch: str | None, redo: str | None, as_json: bool) -> None:
    """Measure the mocks that the campaign's store lacks.

    Stop it at any time: finished mocks are on disk, and the same command goes on from there. Mocks that failed
    are tried again.

    \b
    Examples:
      ensemble run campaign.toml
      ensemble run campaign.toml --redo 3,7-9
      ensemble run campaign.toml --batch 12:00:00
    """
    if batch:
        _submit_driver(campaign, batch, redo, as_json)
        return
    start = time.monotonic()
    with stoppable():
        from flows.running import run

        report = run(campaign, redo=redo)
    if as_json:
        click.echo(json.dumps(report, allow_nan=False))
    else:
        _show_summary(report, time.monotonic() - start)
    sys.exit(0 if report["complete"] else 1)


def _submit_driver(campaign: Path, walltime: str, redo: str | None, as_json: bool) -> None:
    from flows.batch import submit

    job = submit(campaign, walltime, redo=redo)
    if as_json:
        click.echo(json.dumps(job))
    else:
        click.echo(f"The driver is Slurm job {job['job']}. Its log is {job['log']}")
        click.echo(f"Once it has begun to measure, follow it with: ensemble status {_as_typed(job['store'])}")


def _show_summary(report: "RunReport", seconds: float) -> None:
    if report["measured"]:
        click.echo(f"Measured {counted(report['measured'], 'mock')} in {seconds:.0f} s.")
    elif report["measured_observed"]:
        click.echo(f"Measured the observed catalogs in {seconds:.0f} s.")
    elif report["complete"]:
        click.echo("Nothing to measure: the store has every mock.")
    else:
        click.echo("No mock was measured.")
    show_status(report)
    if report["window"] and report["observed"] and report["observed"]["done"] and not report["observed"]["window"]:
        click.echo("Next: `ensemble window` with this campaign, since the observed spectrum has no window yet.")
    elif report["done"] > 1:
        click.echo(f"Next: ensemble reduce {_as_typed(report['store'])}")


def _as_typed(path: str) -> str:
    """A path as the user would type it here."""
    here = Path.cwd()
    if Path(path).is_relative_to(here):
        path = str(Path(path).relative_to(here))
    return shlex.quote(path)
