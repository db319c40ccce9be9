"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]


def together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def named_numbers(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    """Read "a=1,b=2", in one use of an option or several."""
    pairs = [part.rpartition("=") for text in texts for part in text.split(",")]
    names = [name.strip() for name, _, _ in pairs]
    if not all(names) or len(set(names)) < len(names):
        raise click.BadParameter(f"{','.join(texts)!r}: write NAME=NUMBER, each name once.", context, option)
    return {name: click.FLOAT(value, option, context) for name, (_, _, value) in zip(names, pairs, strict=True)}


def kaiser_model(options: dict[str, Any]) -> Any:
    """Take the Kaiser model's options out of a command's, as a model; None if none was given."""
    from ensemble.statistics.kaiser import Kaiser

    values = [options.pop(name) for name in ("linear_power", "b1_sigma8", "f_sigma8")]
    return Kaiser(*values) if any(value is not None for value in values) else None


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


def take_model(options: dict[str, Any]) -> dict[str, Any]:
    """Take `model_options` out of a command's, as the arguments `model`, `priors` and `fixed`."""
    fixed = [name.strip() for names in options.pop("fix") for name in names.split(",")]
    return {
        "model": _model(options.pop("derivatives"), kaiser_model(options)),
        "priors": options.pop("prior"),
        "fixed": fixed,
    }


def _per_sample(context: click.Context, option: click.Parameter, text: str | None) -> float | dict[str, float] | None:
    if text is None:
        return None
    return named_numbers(context, option, (text,)) if "=" in text else click.FLOAT(text, option, context)


# They reach a command under the names of the arguments of `ensemble.reduce`.
selection_options = together(
    click.option("--sample", metavar="NAMES", help="Samples, as in z1,z2; ngc+sgc combines caps.  [default: all]"),
    click.option("--ells", metavar="0,2,4", help="Poles.  [default: all]"),
    click.option("--k-range", type=float, nargs=2, metavar="MIN MAX", help="Keep bins centred here, in h/Mpc."),
    click.option("--mocks", metavar="1-100,205", help="Mocks by number.  [default: all that are done]"),
    click.option("--rebin", type=int, default=1, metavar="N", help="Merge every N bins in k, by their modes."),
    click.option("--wedges", metavar="KIND", help="Wedges for poles: nonuniform, uniform, or edges as in 0,0.5,1."),
    click.option("--drop-first-wedge", is_flag=True, help="Leave out the wedge at mu = 0."),
)

kaiser_options = together(
    click.option("--linear-power", metavar="FILE", help="Kaiser model: a table of k [h/Mpc] and P [(Mpc/h)^3]."),
    click.option("--b1-sigma8", metavar="X", callback=_per_sample, help="Kaiser model: bias times sigma8."),
    click.option("--f-sigma8", metavar="Y", callback=_per_sample, help="Kaiser model: growth rate times sigma8."),
)

model_options = together(
    kaiser_options,
    click.option(
        "--derivatives", metavar="[SAMPLE=]FILE", multiple=True, help="Your model: a table of ell, k, dP/dp..."
    ),
    click.option("--prior", metavar="NAME=WIDTH", multiple=True, callback=named_numbers, help="A Gaussian prior."),
    click.option("--fix", metavar="NAME", multiple=True, help="Hold a parameter fixed."),
)

output_options = together(
    click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="Save for xarray, as .nc or .zarr."),
    click.option("--plot", type=click.Path(path_type=Path), metavar="FILE", help="Draw to a .png, .pdf or .svg."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)
