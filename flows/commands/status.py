"""`ensemble status`: how far a store has come."""

import json
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.wording import duration

if TYPE_CHECKING:
    from rich.table import Table

    from ensemble.store.reader import ObservedStatus, StoreStatus

MOST_ROWS = 20  # of a table of failures or warnings
MOST_LISTED = 8  # ranges of mocks, or files, in one cell


@click.command(short_help="Count the mocks, and say why any failed.")
@click.argument("store", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(store: Path, as_json: bool) -> None:
    """Count the mocks that are done, failed and pending, and say why each failed.

    It verifies every checksum, names catalogs that have changed, and is safe while a run writes. Given the campaign
    file, it compares its keys with the store's. It exits with 0 whenever it could read the store.

    \b
    Examples:
      ensemble status spectra.zarr
      ensemble status campaign.toml
    """
    from ensemble.store.reader import status

    report = status(store)
    if as_json:
        click.echo(json.dumps(report, allow_nan=False))
    else:
        show_status(report)


def show_status(report: "StoreStatus") -> None:
    """Print the counts, then the failures and the warnings, each with its mocks."""
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    summary = Table.grid(padding=(0, 2))
    for label, text in _summary_rows(report).items():
        summary.add_row(label, text)
    console.print(summary)

    mocks_by_reason = defaultdict(list)
    for failure in report["failures"]:
        mocks_by_reason[failure["reason"]].append(failure["mock"])
    mocks_by_warning = {kind["warning"]: kind["mocks"] for kind in report["warnings"] if kind["mocks"]}
    tables = {"failed because": mocks_by_reason, "warning, as for the first of them": mocks_by_warning}
    for heading, mocks_by_text in tables.items():
        if mocks_by_text:
            console.print(_table(heading, mocks_by_text))
        if len(mocks_by_text) > MOST_ROWS:
            console.print(f"... and {len(mocks_by_text) - MOST_ROWS} more; --json lists them all.")
    for kind in report["warnings"]:
        if not kind["mocks"]:
            console.print(_printable(f"Warning: {kind['warning']}"), soft_wrap=True)
    for text in report["unchecked"]:
        console.print(_printable(f"Note: {text}"), soft_wrap=True)


def _summary_rows(report: "StoreStatus") -> dict[str, str]:
    from ensemble.patterns import format_mocks

    rows = {
        "done": f"{report['done']} of {report['mocks']} mocks",
        "failed": str(report["failed"]),
        "pending": f"{report['pending']} ({_brief(report['pending_mocks'])})" if report["pending"] else "0",
        "run": _state_of_run(report),
    }
    if report["median_seconds"] is not None:
        rows["time a mock"] = f"{duration(report['median_seconds'])} (median)"
    if report["seconds_left"] is not None:
        rows["time left"] = f"about {duration(report['seconds_left'])}"
    rows["window"] = "yes" if report["window"] else "no"
    if report["observed"]:
        rows["observed"] = _state_of_survey(report["observed"])
    if report["damaged_mocks"]:
        mocks = _brief(format_mocks(report["damaged_mocks"]))
        rows["damaged mocks"] = f"{mocks}: pending again, as their files fail the checksum"
    if report["damaged_files"]:
        files = _brief(",".join(report["damaged_files"]))
        rows["damaged files"] = f"{files}: repeat the command that made them"
    return rows


def _state_of_survey(observed: "ObservedStatus") -> str:
    if not observed["done"]:
        return _printable(f"failed: {observed['failure']}") if observed["failure"] else "pending"
    state = "done, with its window" if observed["window"] else "done"
    if observed["failure"]:
        state += _printable(f"\nmeasuring it again failed: {observed['failure']}")
    return "\n".join([state, *(_printable(f"warning: {text}") for text in observed["warnings"])])


def _state_of_run(report: "StoreStatus") -> str:
    writer = report["writer"]
    if writer:
        return f"live, pid {writer['pid']} on {writer['host']}"
    if report["done"] < report["mocks"]:
        return "none is live; start one to finish the rest"
    return "none is live"


def _table(heading: str, mocks_by_text: dict[str, list[int]]) -> "Table":
    """The texts that concern the most mocks, each beside its mocks."""
    from rich import box
    from rich.table import Column, Table

    from ensemble.patterns import format_mocks

    table = Table(Column("mocks", max_width=24, overflow="fold"), Column(heading, overflow="fold"), box=box.SIMPLE_HEAD)
    commonest_first = sorted(mocks_by_text, key=lambda text: -len(mocks_by_text[text]))
    for text in commonest_first[:MOST_ROWS]:
        mocks = _brief(format_mocks(mocks_by_text[text]))
        table.add_row(mocks, _printable(text))
    return table


def _printable(text: str) -> str:
    """Without the control characters that a file's name or content may have brought in."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def _brief(listing: str) -> str:
    """The start of a list with commas."""
    items = listing.split(",")
    if len(items) > MOST_LISTED:
        items[MOST_LISTED:] = ["..."]
    return ", ".join(items)
