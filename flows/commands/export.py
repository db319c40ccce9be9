"""`ensemble export`: the mean, covariance, window or single mocks, for a likelihood code."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows.commands.options import covariance_option, fit_parameters_option, join_ranges, selection_options
from flows.wording import percival_phrase

if TYPE_CHECKING:
    import xarray as xr

MOST_LISTED = 6  # files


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
@fit_parameters_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(store: Path, out: str, as_json: bool, **selection: Any) -> None:
    """Write the covariance, mean and window, or single mocks, for a likelihood code.

    FILE gets the covariance. Beside it, NAME_mean gets the mean and NAME_window the store's window, if it has one;
    NAME_observed and NAME_observed_window get those of [observed]. A netCDF file holds them all. No Hartlap factor is
    applied, and a fitted covariance must not be given one. Every file holds the warnings that `ensemble reduce` gives.
    The files replace an earlier export all together, or not at all. For lsstypes, odd poles get jax-power's sign, and
    it prints the call that gives the files to desilike.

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
    from ensemble.statistics.summary import json_values, percival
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
        "hartlap": json_values(result["hartlap"]),
        "percival": percival(result),
        "desilike": _call(result, Path(out).expanduser(), files),
        "notes": result.attrs["notes"].splitlines(),
        "warnings": warnings,
    }
    if as_json:
        click.echo(json.dumps(report))
    else:
        _print(report)


def _call(result: "xr.Dataset", path: Path, files: Collection[Path]) -> str | None:
    """For desilike, if the export has what it takes. The data are the observed ones, or else the mocks' mean."""
    from ensemble.exchange.desilike import desilike_call
    from ensemble.exchange.exporting import beside
    from ensemble.statistics.assessment import is_fitted
    from ensemble.statistics.curves import samples_of

    if beside(path, "likelihood") not in files or result.attrs["remedy"]:
        return None
    parts = ("observed", "observed_window") if "observed" in result else ("mean", "window")
    data, window = (beside(path, part) for part in parts)
    mocks = None if is_fitted(result) else result.sizes["mock"]
    return desilike_call(
        samples_of(result), data, window if window in files else None, beside(path, "likelihood"), mocks
    )


def _print(report: dict[str, Any]) -> None:
    mocks = "1 mock" if report["mocks"] == 1 else f"{report['mocks']} mocks"
    click.echo(f"Exported {mocks} in {report['bins']} bins:")
    lines = [f"  {path}: {content}" for path, content in report["files"].items()]
    if len(lines) > MOST_LISTED:
        lines = [*lines[:2], "  ...", lines[-1]]
    click.echo("\n".join(lines))
    if report["percival"] and report["percival"]["m1"]:
        click.echo(
            f"Not applied: Hartlap's factor {report['hartlap']:.4g}; Percival's {percival_phrase(report['percival'])}."
        )
    for note in report["notes"]:
        click.echo(f"Note: {note}")
    if report["desilike"]:
        caution = " Without nobs, its errors come out too small." if report["covariance"] == "sample" else ""
        click.echo(f"\nTo fit it with desilike, define your theory and then run this.{caution}\n\n{report['desilike']}")
