"""`ensemble run`: measure what the store lacks."""

import json
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click


@contextmanager
def stoppable() -> Iterator[None]:
    """Stop as for Ctrl-C when told to by Slurm, `kill` or a closed terminal; nohup's choice is respected."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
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
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
def command(campaign: Path, batch: str | None, as_json: bool) -> None:
    """Measure the mocks that the campaign's store lacks.

    Stop it at any time: finished mocks are on disk, and the same command goes on from there. Mocks that failed
    are tried again.

    \b
    Examples:
      ensemble run campaign.toml
      ensemble run campaign.toml --batch 12:00:00
    """
    if batch:
        from flows.batch import submit

        job = submit(campaign, batch)
        text = f"The driver is Slurm job {job['job']}. Its log is {job['log']}\n"
        text += f"Follow it with: ensemble status {_near(job['store'])}"
        click.echo(json.dumps(job) if as_json else text)
        return
    start = time.monotonic()
    with stoppable():
        from flows.commands.status import show_status
        from flows.running import run

        report = run(campaign)
    if as_json:
        click.echo(json.dumps(report, allow_nan=False))
    else:
        count, seconds = report["measured"], time.monotonic() - start
        nothing = "Nothing to measure: the store has every mock." if report["complete"] else "No mock was measured."
        click.echo(f"Measured {count} mock{'s' * (count != 1)} in {seconds:.0f} s." if count else nothing)
        show_status(report)
        if report["done"] > 1:
            click.echo(f"Next: ensemble reduce {_near(report['store'])}")
    sys.exit(0 if report["complete"] else 1)


def _near(path: str) -> str:
    """A path as the user would type it here."""
    here = Path.cwd()
    return shlex.quote(str(Path(path).relative_to(here)) if Path(path).is_relative_to(here) else path)
