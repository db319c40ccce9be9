"""`ensemble init`."""

import json
import shlex
import textwrap
from dataclasses import asdict

import click

_WIDTH = 110


def _show(heading: str, notes: dict[str, str]) -> None:
    """Print the notes under a heading, each beside its key. Without notes, print nothing."""
    if not notes:
        return
    click.echo(f"\n{heading}")
    indent = max(map(len, notes)) + 4
    for key, note in notes.items():
        first, *candidates = note.split("\n")
        text = textwrap.fill(
            first,
            _WIDTH,
            initial_indent=f"  {key}".ljust(indent),
            subsequent_indent=" " * indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        click.echo(text)
        for candidate in candidates:  # unwrapped, so that it can be copied
            click.echo(" " * (indent + 2) + candidate)


@click.command("init", short_help="Write a campaign file for your catalogs.")
@click.argument("path", required=False)
@click.option("--preset", metavar="NAME", help="A known suite, such as patchy. By default, told from the files' names.")
@click.option("--out", metavar="FILE", default="campaign.toml", show_default=True, help="Never overwritten.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(path: str | None, preset: str | None, out: str, as_json: bool) -> None:
    """Write a commented campaign file for the catalog, folder or pattern PATH.

    It finds the mock numbers, the randoms and the columns, tests that the data and the randoms agree, and says what
    it chose. A key with two candidates is marked NEEDED, with both shown. Without PATH or a preset, the campaign
    generates its own mocks.

    \b
    Examples:
      ensemble init mocks/
      ensemble init mocks/galaxies_0001.dat --preset patchy --out north.toml
      ensemble init
    """
    from flows.campaign.starter import init

    started = init(path, preset=preset, out=out)
    if as_json:
        click.echo(json.dumps(asdict(started) | {"path": str(started.path)}))
        return
    click.echo(f"Wrote {started.path}.")
    _show("Check these choices:", started.choices)
    _show("NEEDED before it can run:", started.needed)
    if started.problem:
        click.echo(f"\nBefore it can run, mend this: {started.problem}")
    name = shlex.quote(str(started.path))
    click.echo(f"\nThen: ensemble plan {name}, and ensemble run {name}")
