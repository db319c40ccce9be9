"""`ensemble dashboard`: watch and explore a store in the browser."""

from pathlib import Path
from typing import Any

import click

from flows.commands.options import kaiser_options


@click.command("dashboard")
@click.argument("store", type=click.Path(path_type=Path))
@kaiser_options
def command(store: Path, **options: Any) -> None:
    """Watch and explore a store in the browser.

    \b
    Example:
      ensemble dashboard spectra.zarr
    """
    raise click.UsageError("The dashboard is not built yet.")
