"""How far the campaign has come, and why mocks failed."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ensemble.patterns import parse_mocks
from ensemble.plots.style import BLUE, ORANGE
from ensemble.statistics.caveats import stored_remarks
from ensemble.statistics.spectra import some_mocks, unpack
from flows.dashboard import cards
from flows.dashboard.cards import Card, LegendKey, View
from flows.dashboard.request import ViewRequest
from flows.wording import duration

STATE_COLOURS = {"done": BLUE, "failed": ORANGE, "pending": "#d5dae1"}
MOST_ROWS = 200
MOST_DAMAGED = 5  # files that the notes name


def view(request: ViewRequest) -> View:
    """The tab Progress."""
    status = request.status
    mocks = request.spectra["mock"].values
    wanted = parse_mocks(request.choice.mocks) if request.choice.mocks else mocks
    is_chosen = np.isin(mocks, wanted)

    counts = {"done": status["done"], "failed": status["failed"], "pending": status["pending"]}
    parts = [(count, STATE_COLOURS[state]) for state, count in counts.items()]
    bar = cards.progress_bar(f"{status['done']} of {status['mocks']} mocks are done", parts, _advice(request))
    tables = _tables(request, is_chosen)
    times = _times(request, is_chosen, height=250 if tables else 370)
    damaged = status["damaged_files"][:MOST_DAMAGED]
    return View(
        cards=[bar, times, *tables],
        figures=_figures(request),
        notes=[f"{name} is damaged. Repeat the command that made it." for name in damaged] + status["unchecked"],
        options=request.choice.options(),
    )


def _figures(request: ViewRequest) -> dict[str, str]:
    status = request.status
    figures = {
        "Done": str(status["done"]),
        "Failed": str(status["failed"]),
        "Pending": str(status["pending"]),
        "Median time a mock": _time(status["median_seconds"]),
        "Time left": _time(status["seconds_left"]),
        "Window": "yes" if status["window"] else "no",
    }
    if survey := status["observed"]:
        figures["Survey"] = "failed" if survey["failure"] else "done" if survey["done"] else "pending"
    return figures


def _time(seconds: float | None) -> str:
    return cards.number(None) if seconds is None else duration(seconds)


def _advice(request: ViewRequest) -> str:
    status = request.status
    writer = status["writer"]
    if writer:
        return f"A run is live, with pid {writer['pid']} on {writer['host']}."
    if status["done"] < status["mocks"]:
        return "No run is live. `ensemble run CAMPAIGN` measures the rest, and tries failed mocks again."
    survey = status["observed"]
    if survey and (survey["failure"] or not survey["done"]):
        return "No run is live. `ensemble run CAMPAIGN` measures the survey."
    return "No run is live, and nothing is left to measure."


def _times(request: ViewRequest, is_chosen: np.ndarray, height: int) -> Card:
    """A point for each chosen mock: its time, in the colour of its state."""
    title = "Time for each mock"
    spectra = request.spectra
    mocks = spectra["mock"].values[is_chosen]
    seconds = spectra["seconds"].values[is_chosen]
    done = spectra["done"].values[is_chosen].all(axis=1)
    failed = spectra["failure"].values[is_chosen] != ""
    if not done.any():
        which = "None of the chosen mocks is" if request.status["done"] else "No mock is"
        return cards.sentence(f"{which} done yet. Times appear here as a run stores them.", title)
    if not np.isfinite(seconds).any():
        return cards.sentence("These spectra were imported, so they have no times. Open Multipoles to see them.", title)

    states = np.select([done, failed], ["done", "failed"], default="pending")
    colours = [STATE_COLOURS[state] for state in states]
    tips = []
    for mock, time, state in zip(mocks, seconds, states, strict=True):
        tips.append(f"mock {mock}: {duration(time) if np.isfinite(time) else state}")
    layer = cards.points(mocks, np.nan_to_num(seconds), colours, tips, size=6, mocks=mocks)
    legend = [LegendKey(state, colour, "dot") for state, colour in STATE_COLOURS.items()]
    return cards.plot("times", title, [layer], axes=("mock", "seconds"), span=12, height=height, legend=legend)


def _tables(request: ViewRequest, is_chosen: np.ndarray) -> list[Card]:
    """The failures, warnings and assumptions on import of the whole store, where it has any."""
    status = request.status
    failures = defaultdict(list)
    for failure in status["failures"]:
        failures[failure["reason"]].append(failure["mock"])
    _, assumed = stored_remarks(unpack(request.spectra), np.arange(len(is_chosen)))
    assumptions = {kind.text: kind.mocks for kind in assumed}
    warnings = {kind["warning"]: kind["mocks"] for kind in status["warnings"] if kind["warning"] not in assumptions}
    chosen = set(request.spectra["mock"].values[is_chosen].tolist())
    return [
        *_grouped("Failures", "Reason", failures, chosen),
        *_grouped("Warnings", "Warning, as for the first of them", warnings, chosen),
        *_grouped("Assumed on import", "Note", assumptions, chosen),
    ]


def _grouped(title: str, column: str, mocks_by_text: Mapping[str, list[int]], chosen: set[int]) -> list[Card]:
    """A table of the texts that belong to mocks, with those of the `chosen` ones first; none if no text does."""
    texts = [text for text, mocks in mocks_by_text.items() if mocks]  # the others head the page
    texts.sort(key=lambda text: chosen.isdisjoint(mocks_by_text[text]))
    rows = [(some_mocks(mocks_by_text[text], limit=200), text) for text in texts[:MOST_ROWS]]
    if len(texts) > MOST_ROWS:
        rows.append(("", f"{len(texts) - MOST_ROWS} more: choose their mocks to see them."))
    return [cards.table(title, ["Mocks", column], rows, prose=True)] if rows else []
