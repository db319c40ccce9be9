"""How far the campaign has come, and why mocks failed."""

from collections import defaultdict

import numpy as np

from ensemble.patterns import parse_mocks
from ensemble.plots.style import BLUE, ORANGE
from ensemble.statistics.caveats import stored_remarks
from ensemble.statistics.spectra import some_mocks, unpack
from flows.dashboard.cards import Part, View, number, plot, points, sentence, table
from flows.dashboard.request import Request
from flows.wording import duration

PENDING = "#d5dae1"
MOST_ROWS = 200


def view(request: Request) -> View:
    report, choice = request.status, request.choice
    times = {"Median time a mock": report["median_seconds"], "Time left": report["seconds_left"]}
    figures = {name.title(): str(report[name]) for name in ("done", "failed", "pending")}
    figures |= {name: number(None) if value is None else duration(value) for name, value in times.items()}
    figures["Window"] = "yes" if report["window"] else "no"
    parts = [("done", BLUE), ("failed", ORANGE), ("pending", PENDING)]
    bar = {"kind": "bar", "span": 12, "title": f"{report['done']} of {report['mocks']} mocks are done"}
    bar |= {"parts": [(report[name], colour) for name, colour in parts], "text": _advice(request)}

    mocks = request.spectra["mock"].values
    chosen = np.isin(mocks, parse_mocks(choice.mocks) if choice.mocks else mocks)
    failures = defaultdict(list)
    for failure in report["failures"]:
        failures[failure["reason"]].append(failure["mock"])
    warned, assumed = stored_remarks(unpack(request.spectra), np.flatnonzero(chosen))
    wanted = set(mocks[chosen].tolist())
    tables = [
        *_grouped("Failures", "Reason", failures, wanted),
        *_grouped("Warnings", "Warning, as for the first of them", {kind.text: kind.mocks for kind in warned}, wanted),
        *_grouped("Assumed on import", "Note", {kind.text: kind.mocks for kind in assumed}, wanted),
    ]
    cards = [bar, _times(request, chosen, 250 if tables else 370), *tables]
    damaged = [f"{name} is damaged. Repeat the command that made it." for name in report["damaged_files"][:5]]
    return View(cards, figures, damaged, choice.options())


def _advice(request: Request) -> str:
    report = request.status
    if writer := report["writer"]:
        return f"A run is live, with pid {writer['pid']} on {writer['host']}."
    if report["done"] < report["mocks"]:
        return "No run is live. `ensemble run CAMPAIGN` measures the rest, and tries failed mocks again."
    return "No run is live, and nothing is left to measure."


def _times(request: Request, chosen: np.ndarray, height: int) -> Part:
    title, spectra = "Time for each mock", request.spectra
    mocks, seconds = spectra["mock"].values[chosen], spectra["seconds"].values[chosen]
    done, failed = spectra["done"].values[chosen].all(axis=1), spectra["failure"].values[chosen] != ""
    if not done.any():
        which = "None of the chosen mocks is" if request.status["done"] else "No mock is"
        return sentence(f"{which} done yet. Times appear here as a run stores them.", title)
    if not np.isfinite(seconds).any():
        return sentence("These spectra were imported, so they have no times. Open Multipoles to see them.", title)
    states = np.select([done, failed], ["done", "failed"], "pending")
    colours = {"done": BLUE, "failed": ORANGE, "pending": PENDING}
    tips = [
        f"mock {mock}: {duration(time) if np.isfinite(time) else state}"
        for mock, time, state in zip(mocks, seconds, states, strict=True)
    ]
    layer = points(mocks, np.nan_to_num(seconds), [colours[state] for state in states], tips, 6, mock=mocks)
    keys = [(state, colour, "dot") for state, colour in colours.items()]
    return plot("times", title, ("mock", "seconds"), [layer], 12, height, legend=keys)


def _grouped(title: str, column: str, groups: dict[str, list[int]], wanted: set[int]) -> list[Part]:
    """A table of the texts that belong to any of the `wanted` mocks; none if no text does."""
    rows = []
    for text, mocks in groups.items():
        found = wanted.intersection(mocks)
        if found:
            rows.append((some_mocks(found, 200), text))
    if len(rows) > MOST_ROWS:
        rows[MOST_ROWS:] = [("", f"{len(rows) - MOST_ROWS} more: choose their mocks to see them.")]
    return [table(title, ["Mocks", column], rows, prose=True)] if rows else []
