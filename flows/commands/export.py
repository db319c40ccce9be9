"""`ensemble export`: the mean, covariance, window or single mocks, for a likelihood code."""

import json
from pathlib import Path
from typing import Any

import click

from flows.commands.options import covariance_option, join_ranges, selection_options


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
@covariance_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(store: Path, out: str, as_json: bool, **selection: Any) -> None:
    """Write the covariance, mean and window, or single mocks, for a likelihood code.

    FILE gets the covariance. Beside it, NAME_mean gets the mean and NAME_window the store's window, if it has one;
    a netCDF file holds all three. No Hartlap factor is applied, and a fitted covariance must not be given one. Every
    file holds the warnings that `ensemble reduce` gives.

    \b
    Examples:
      ensemble export spectra.zarr --out ngc.h5 --ells 0,2 --k-range 0.02 0.2
      ensemble export spectra.zarr --out ngc.txt --covariance fitted
      ensemble export spectra.zarr --out 'mocks/pk_{mock:04d}.txt' --mocks 1-10
    """
    from ensemble import doubts
    from ensemble.exchange.exporting import export, format_of
    from ensemble.statistics.caveats import warn_all
    from ensemble.statistics.reduce import reduce
    from ensemble.store.reader import open_store

    format_of(out)
    join_ranges(selection)
    spectra = open_store(store)
    with doubts.collected():  # export repeats those that bear on its files
        result = reduce(spectra, model=False, **selection)
    with doubts.collected() as warnings:
        files = export(result, out, spectra)
    warn_all(warnings)

    report = {
        "mocks": result.sizes["mock"],
        "bins": result.sizes["bin"],
        "covariance": result.attrs["covariance"],
        "files": {str(path): content for path, content in files.items()},
        "notes": result.attrs["notes"].splitlines(),
        "warnings": warnings,
    }
    if as_json:
        click.echo(json.dumps(report))
    else:
        _print(report)


def _print(report: dict[str, Any]) -> None:
    mocks = "1 mock" if report["mocks"] == 1 else f"{report['mocks']} mocks"
    click.echo(f"Exported {mocks} in {report['bins']} bins:")
    lines = [f"  {path}: {content}" for path, content in report["files"].items()]
    if len(lines) > 4:
        lines = [*lines[:2], "  ...", lines[-1]]
    click.echo("\n".join(lines))
    for note in report["notes"]:
        click.echo(f"Note: {note}")
