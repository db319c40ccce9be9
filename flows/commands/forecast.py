"""`ensemble forecast`: wedges, condition numbers and Fisher errors from Gaussian theory."""

import json
from pathlib import Path
from typing import Any

import click

from flows.commands.options import join_ranges, kaiser_model, kaiser_options, output_options, pole_range_option


@click.command("forecast")
@click.option("--ell-max", default=16, show_default=True, help="The highest of the even poles.")
@click.option("--beta", type=float, help="f / b1 of the Kaiser model.  [default: 0.35]")
@click.option("--wedges", default="nonuniform", metavar="KIND", help="nonuniform, uniform, or edges as in 0,0.5,1.")
@click.option("--top-hat", type=float, nargs=2, metavar="RADIUS K", help="See a spike at K through a spherical window.")
@kaiser_options
@click.option("--volume", type=float, help="The survey's volume, in (Mpc/h)^3.")
@click.option("--nbar", type=float, help="Its number density, in (h/Mpc)^3.")
@click.option("--k-range", type=float, nargs=2, metavar="MIN MAX", help="Its wavenumbers, in h/Mpc.")
@pole_range_option
@output_options
def command(
    top_hat: tuple[float, float] | None, out: Path | None, plot: Path | None, as_json: bool, **options: Any
) -> None:
    """Forecast from Gaussian theory, without mocks.

    Shows the wedges, their response to a systematic at mu = 0, their condition numbers, and how much the Fisher
    errors grow without the first wedge. With the Kaiser model and a survey, it gives the errors too.

    \b
    Examples:
      ensemble forecast --ell-max 16 --beta 0.35 --wedges nonuniform
      ensemble forecast --top-hat 780 0.1 --plot leak.png
      ensemble forecast --linear-power pk.txt --b1-sigma8 1.2 --f-sigma8 0.47 \\
          --volume 4e9 --nbar 3e-4 --k-range 0.02 0.1
    """
    from ensemble.statistics.forecast import forecast
    from ensemble.statistics.summary import forecast_summary
    from ensemble.statistics.systematic import systematic_poles
    from flows.commands.reports import check_files, print_forecast, write_files

    check_files("forecast", out, plot)
    join_ranges(options)
    model = kaiser_model(options)
    systematic = None
    if top_hat:
        radius, k = top_hat
        systematic = systematic_poles(options["ell_max"], radius=radius, k=k)
    result = forecast(systematic=systematic, model=model, **options)
    saved = write_files("forecast", result, out, plot)
    if as_json:
        click.echo(json.dumps(forecast_summary(result), allow_nan=False))
    else:
        print_forecast(result, saved)
