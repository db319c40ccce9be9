"""`ensemble dashboard`: watch and explore a store in the browser."""

import os
from pathlib import Path
from typing import Any

import click

from flows.commands import reduce
from flows.commands.options import kaiser_model, kaiser_options, selection_options

MODEL_OPTIONS = [option for option in reduce.command.params if option.name in ("derivatives", "prior", "fix")]


@click.command("dashboard")
@click.argument("store", type=click.Path(path_type=Path))
@click.option("--port", default=0, metavar="N", help="Listen on this port of loopback.  [default: any that is free]")
@click.option("--html", type=click.Path(path_type=Path), metavar="FILE", help="Write a report in place of serving.")
@selection_options
@kaiser_options
def command(
    store: Path, derivatives: tuple[str, ...], prior: dict[str, float], fix: tuple[str, ...], **options: Any
) -> None:
    """Watch a run and explore its results in the browser.

    It prints a URL with a secret token, and the SSH command that reaches it from another machine. The options of
    `ensemble reduce` set the controls, and give a model to a store that has none of its own.

    \b
    Examples:
      ensemble dashboard spectra.zarr
      ensemble dashboard spectra.zarr --port 8765 --linear-power pk.txt --b1-sigma8 1.2 --f-sigma8 0.47
      ensemble dashboard spectra.zarr --k-range 0.02 0.2 --html report.html
    """
    # On a busy login node, threads of BLAS wait for each other and make every answer many times slower.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    from flows.dashboard.exploring import explore

    model = reduce._model(derivatives, kaiser_model(options))
    fixed = [name.strip() for names in fix for name in names.split(",")]
    explore(store, model=model, priors=prior, fixed=fixed, **options)
    if options["html"]:
        click.echo(f"Saved {options['html']}")


command.params += MODEL_OPTIONS
