"""`ensemble status`: how far a store has come."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import click

MOST_ROWS = 20


@click.command(short_help="Count the mocks, and say why any failed.")
@click.argument("store", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(store: Path, as_json: bool) -> None:
    """Count the mocks that are done, failed and pending, and say why each failed.

    It verifies every checksum, and is safe while a run writes. It exits with 0 whenever it could read the store.

    \b
    Example:
      ensemble status spectra.zarr
    """
    from ensemble.store.reader import status

    report = status(store)
    if as_json:
        click.echo(json.dumps(report, allow_nan=False))
    else:
        show_status(report)


def show_status(report: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    summary = Table.grid(padding=(0, 2))
    for row in _summary(report).items():
        summary.add_row(*row)
    console.print(summary)
    failures = defaultdict(list)
    for failure in report["failures"]:
        failures[failure["reason"]].append(failure["mock"])
    notes = {kind["warning"]: kind["mocks"] for kind in report["warnings"]}
    for heading, groups in (("failed because", failures), ("warning, as for the first of them", notes)):
        if groups:
            console.print(_grouped(heading, groups))
        if len(groups) > MOST_ROWS:
            console.print(f"... and {len(groups) - MOST_ROWS} more; --json lists them all.")


def _summary(report: dict[str, Any]) -> dict[str, str]:
    from ensemble.patterns import format_mocks

    rows = {"done": f"{report['done']} of {report['mocks']} mocks", "failed": str(report["failed"])}
    rows["pending"] = f"{report['pending']} ({_brief(report['pending_mocks'])})" if report["pending"] else "0"
    if writer := report["writer"]:
        rows["run"] = f"live, pid {writer['pid']} on {writer['host']}"
    else:
        rows["run"] = "none is live" + ("; start one to finish the rest" if report["done"] < report["mocks"] else "")
    if report["median_seconds"] is not None:
        rows["time a mock"] = f"{duration(report['median_seconds'])} (median)"
    if report["seconds_left"] is not None:
        rows["time left"] = f"about {duration(report['seconds_left'])}"
    rows["window"] = "yes" if report["window"] else "no"
    if mocks := report["damaged_mocks"]:
        rows["damaged mocks"] = f"{_brief(format_mocks(mocks))}: pending again, as their files fail the checksum"
    if files := report["damaged_files"]:
        rows["damaged files"] = f"{_brief(','.join(files))}: repeat the command that made them"
    return rows


def _grouped(heading: str, groups: dict[str, list[int]]) -> Any:
    from rich import box
    from rich.table import Column, Table

    from ensemble.patterns import format_mocks

    table = Table(Column("mocks", max_width=24, overflow="fold"), Column(heading, overflow="fold"), box=box.SIMPLE_HEAD)
    for text, mocks in sorted(groups.items(), key=lambda group: -len(group[1]))[:MOST_ROWS]:
        printable = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
        table.add_row(_brief(format_mocks(mocks)), printable)
    return table


def _brief(listing: str) -> str:
    items = listing.split(",")
    return ", ".join(items[:8]) + (", ..." if len(items) > 8 else "")


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
