"""The page as one file of HTML. A report is the same page, with its views inside it."""

import base64
import hashlib
import json
import os
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from string import Template
from typing import Any

from bokeh.util.paths import static_path

from ensemble.errors import InputError
from ensemble.statistics.output import check_output
from flows.dashboard.board import VIEWS, Board
from flows.dashboard.choice import Choice

STATIC = Path(__file__).with_name("static")
MOST_OUTLIERS = 20  # that a report can show over the mean
LARGEST_DOWNLOAD = 10_000_000  # bytes that a report carries


def page(start: dict[str, Any]) -> str:
    """The policy lets the browser run these scripts and no others, and connect to the page's own server alone."""
    libraries = [static_path() / "js" / f"{name}.min.js" for name in ("bokeh", "bokeh-api")]
    own = [STATIC / f"{name}.js" for name in ("plots", "cards", "controls", "page")]
    script = "\n;\n".join(path.read_text("utf-8") for path in libraries + own)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return Template((STATIC / "page.html").read_text("utf-8")).substitute(
        policy=f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data: blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'",
        style=(STATIC / "page.css").read_text("utf-8"),
        start=json.dumps(start, allow_nan=False).replace("<", "\\u003c"),  # so that no text can end the element
        script=script,
    )


def write_report(board: Board, choice: Choice, path: Path) -> None:
    check_output(path, (".html", ".htm"))
    snapshot, query = board.snapshot(), choice.query()
    if snapshot.spectra is None:
        raise InputError(f"There is nothing to report yet: {board.store} holds no store. Try again once it does.")
    views = {name: board.view(query | {"view": name}, snapshot) for name in VIEWS}
    beside = [part for card in views["multipoles"]["cards"] for part in card.get("below", [])]
    for mock in [mock for part in beside for mock in part.get("mocks", [])][:MOST_OUTLIERS]:
        views[f"multipoles {mock}"] = board.view(query | {"view": "multipoles", "mock": str(mock)}, snapshot)
    report = {"views": views, "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", "download": ""}
    if views["covariance"]["command"]:
        content = board.download(query, snapshot, window=False)[1]
        report["download"] = base64.b64encode(content).decode() if len(content) <= LARGEST_DOWNLOAD else ""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
        Path(scratch, "draft").write_text(page({"choice": query, "report": report}), "utf-8")
        os.replace(Path(scratch, "draft"), path)
