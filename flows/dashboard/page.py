"""The page as one file of HTML. A report is the same page, with its views inside it."""

import base64
import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from string import Template
from typing import Any

from bokeh.util.paths import static_path

from ensemble.errors import InputError
from ensemble.statistics.output import check_output
from ensemble.whole_files import write_whole
from flows.dashboard.board import VIEWS, Board
from flows.dashboard.choice import Choice
from flows.dashboard.watching import Snapshot

STATIC = Path(__file__).with_name("static")
MOST_OUTLIERS = 20  # that a report can show over the mean
LARGEST_DOWNLOAD = 10_000_000  # bytes that a report carries


def page(start: Mapping[str, object]) -> str:
    """The HTML, with its styles and scripts inside it. The scripts begin from the JSON values of `start`."""
    libraries = [static_path() / "js" / f"{name}.min.js" for name in ("bokeh", "bokeh-api")]
    own = [STATIC / f"{name}.js" for name in ("plots", "cards", "controls", "page")]
    script = "\n;\n".join(path.read_text("utf-8") for path in libraries + own)
    template = Template((STATIC / "page.html").read_text("utf-8"))
    return template.substitute(
        policy=_policy(script),
        style=(STATIC / "page.css").read_text("utf-8"),
        start=json.dumps(start, allow_nan=False).replace("<", "\\u003c"),  # so that no text can end the element
        script=script,
    )


def write_report(board: Board, choice: Choice, path: Path) -> None:
    """Write the page with every view of one choice, as a file that needs no server."""
    check_output(path, (".html", ".htm"))
    snapshot = board.snapshot()
    if snapshot.spectra is None:
        raise InputError(
            f"There is nothing to report: {board.watcher.root} holds no store. Check the path, or try later."
        )
    query = choice.query()
    views = {name: board.view(query | {"view": name}, snapshot) for name in VIEWS}
    for mock in _clickable_mocks(views["multipoles"])[:MOST_OUTLIERS]:
        views[f"multipoles {mock}"] = board.view(query | {"view": "multipoles", "mock": str(mock)}, snapshot)

    # Every tab but Wedges shows the chosen data vector.
    downloads = {name: _download(board, query | {"view": name}, snapshot) for name in ("covariance", "wedges")}
    report = {"views": views, "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", "downloads": downloads}
    write_whole([(path, page({"choice": query, "report": report}).encode())])


def _download(board: Board, query: Mapping[str, str], snapshot: Snapshot) -> str:
    """A view's covariance as netCDF in base64; nothing if it has none, or a large one."""
    try:
        _, content = board.download(query, snapshot, window=False)
    except InputError:  # the view says why
        return ""
    return base64.b64encode(content).decode() if len(content) <= LARGEST_DOWNLOAD else ""


def _policy(script: str) -> str:
    """It lets the browser run this script and no other, and connect to the page's own server alone."""
    digest = hashlib.sha256(script.encode()).digest()
    fingerprint = base64.b64encode(digest).decode()
    return (
        f"default-src 'none'; script-src 'sha256-{fingerprint}'; style-src 'unsafe-inline'; img-src data: blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'"
    )


def _clickable_mocks(view: Mapping[str, Any]) -> list[int]:
    """The mocks that a view's tables show on a click: those with the highest chi-squared."""
    mocks = []
    for card in view["cards"]:
        for lower_card in card.get("below", []):
            mocks += lower_card.get("mocks", [])
    return mocks
