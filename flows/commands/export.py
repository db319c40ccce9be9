"""`ensemble export`: the mean, covariance, window or single mocks, for a likelihood code."""

import json
from pathlib import Path
from typing import Any

import click

from flows.commands.options import selection_options


@click.command("export", short_help="Write results for a likelihood code.")
@click.argument("store", type=click.Path(path_type=Path))
@click.option(
    "--out",
    default="covariance.h5",
    show_default=True,
    metavar="FILE",
    help="Ends in .h5 for lsstypes, .nc for netCDF or .txt for text. With {mock} in it, each mock gets a file.",
)
@selection_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(store: Path, out: str, as_json: bool, **selection: Any) -> None:
    """Write the covariance, mean and window, or single mocks, for a likelihood code.

    FILE gets the covariance. Beside it, NAME_mean gets the mean and NAME_window the store's window, if it has one;
    a netCDF file holds all three. No Hartlap factor is applied.

    \b
    Examples:
      ensemble export spectra.zarr --out ngc.h5 --ells 0,2 --k-range 0.02 0.2
      ensemble export spectra.zarr --out 'mocks/pk_{mock:04d}.txt' --mocks 1-10
    """
    from ensemble.exchange.exporting import export, format_of
    from ensemble.statistics.reduce import reduce
    from ensemble.store.reader import open_store

    format_of(out)
    spectra = open_store(store)
    result = reduce(spectra, model=False, **selection)
    files = {str(path): content for path, content in export(result, out, spectra).items()}
    mocks, bins, notes = result.sizes["mock"], result.sizes["bin"], result.attrs["notes"].splitlines()
    if as_json:
        click.echo(json.dumps({"mocks": mocks, "bins": bins, "files": files, "notes": notes}))
        return
    click.echo(f"Exported {mocks} mock{'s' * (mocks != 1)} in {bins} bins:")
    lines = [f"  {path}: {content}" for path, content in files.items()]
    click.echo("\n".join(lines if len(lines) < 5 else [*lines[:2], "  ...", lines[-1]]))
    for note in notes:
        click.echo(f"Note: {note}")
