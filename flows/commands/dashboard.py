"""`ensemble dashboard`: watch and explore a store in the browser."""

from pathlib import Path
from typing import Any

import click

from flows.commands.options import covariance_option, join_ranges, model_options, selection_options, take_model


@click.command("dashboard")
@click.argument("store", type=click.Path(path_type=Path))
@click.option("--port", default=0, metavar="N", help="Listen on this port of loopback.  [default: any that is free]")
@click.option("--html", type=click.Path(path_type=Path), metavar="FILE", help="Write a report in place of serving.")
@selection_options
@covariance_option
@model_options
def command(store: Path, port: int, html: Path | None, **options: Any) -> None:
    """Watch a run and explore its results in the browser.

    It prints a URL with a secret token, and the SSH command that reaches it from another machine. STORE may be its
    campaign file, and the page waits for a store that is yet to be made. The options of `ensemble reduce` set the
    controls, and give a model to a store that has none of its own.

    \b
    Examples:
      ensemble dashboard spectra.zarr
      ensemble dashboard spectra.zarr --port 8765 --linear-power pk.txt --b1-sigma8 1.2 --f-sigma8 0.47
      ensemble dashboard spectra.zarr --k-range 0.02 0.2 --html report.html
    """
    from flows.dashboard.exploring import open_board, serve
    from flows.dashboard.page import write_report

    join_ranges(options)
    model = take_model(options)
    board, choice = open_board(store, **model, **options)
    if html:
        write_report(board, choice, html)
        click.echo(f"Saved {html}")
    else:
        serve(board, choice, port)
