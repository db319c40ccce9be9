"""`ensemble reduce`: covariance, condition numbers and Fisher errors."""

import json
from pathlib import Path
from typing import Any

import click

from flows.commands.options import kaiser_model, kaiser_options, named_numbers, output_options, selection_options

FIGURES = ("overview", "gaussian", "eigenvalues", "outliers", "fisher", "convergence", "response")


@click.command("reduce")
@click.argument("store", type=click.Path(path_type=Path))
@selection_options
@kaiser_options
@click.option("--derivatives", metavar="[SAMPLE=]FILE", multiple=True, help="Your model: a table of ell, k, dP/dp...")
@click.option("--prior", metavar="NAME=WIDTH", multiple=True, callback=named_numbers, help="A Gaussian prior.")
@click.option("--fix", metavar="NAME", multiple=True, help="Hold a parameter fixed.")
@click.option("--gaussian", is_flag=True, help="Set Gaussian theory beside the mocks' covariance.")
@click.option("--diagnose", is_flag=True, help="Show errors and condition numbers against the number of mocks.")
@click.option("--precision", default=0.05, show_default=True, help="Count the mocks needed for errors this precise.")
@output_options
@click.option("--figure", type=click.Choice(FIGURES), help="What --plot draws.  [default: overview]")
def command(
    store: Path,
    derivatives: tuple[str, ...],
    prior: dict[str, float],
    fix: tuple[str, ...],
    out: Path | None,
    plot: Path | None,
    figure: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Reduce a store to a covariance, its condition numbers and Fisher errors.

    A generated campaign knows its own Kaiser model. Several samples share a parameter that is given as one number,
    and each have their own if it is given as in z1=1.2,z2=1.3.

    \b
    Examples:
      ensemble reduce spectra.zarr --k-range 0.02 0.2 --plot poles.png --out reduced.nc
      ensemble reduce spectra.zarr --linear-power pk.txt --b1-sigma8 1.2 --f-sigma8 0.47
      ensemble reduce spectra.zarr --wedges nonuniform --drop-first-wedge --diagnose
    """
    from ensemble.statistics.output import summary
    from ensemble.statistics.reduce import reduce
    from ensemble.store.reader import open_store
    from flows.commands.reports import check_files, print_reduction, write_files

    if figure and not plot:
        raise click.UsageError("--figure needs a file to draw to: add --plot FILE.")
    check_files(out, plot)
    model = _model(derivatives, kaiser_model(options))
    options["gaussian"] |= figure == "gaussian"
    options["diagnose"] |= figure == "convergence"
    fixed = [name.strip() for names in fix for name in names.split(",")]
    result = reduce(open_store(store), model=model, priors=prior, fixed=fixed, **options)
    saved = write_files(result, out, plot, figure)
    if as_json:
        click.echo(json.dumps(summary(result), allow_nan=False))
    else:
        print_reduction(result, saved)


def _model(tables: tuple[str, ...], kaiser: Any) -> Any:
    from ensemble.statistics.models import Derivatives

    if kaiser:
        if tables:
            raise click.UsageError("Choose one model: --derivatives, or the Kaiser model's options.")
        return kaiser
    if len(tables) == 1 and ("=" not in tables[0] or Path(tables[0]).exists()):
        return Derivatives(tables[0])
    by_sample = {sample: path for sample, _, path in (table.partition("=") for table in tables) if path}
    if len(by_sample) < len(tables):
        raise click.UsageError("With several tables, write --derivatives SAMPLE=FILE, once for each sample.")
    return Derivatives(by_sample) if tables else None
