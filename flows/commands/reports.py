"""What `reduce` and `forecast` print and save. Warnings go to standard error, and are not repeated here."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ensemble.plots.style import PICTURES
from ensemble.statistics.assessment import assessment, is_fitted, rough_count
from ensemble.statistics.caveats import unique_lines
from ensemble.statistics.curves import curves, gaussian_ratio, ranges_differ
from ensemble.statistics.output import check_output, check_saving, saved_content
from ensemble.statistics.summary import forecast_summary, summary
from ensemble.whole_files import Content, write_whole
from flows.wording import percival_phrase

Report = dict[str, Any]  # what --json prints
Row = Sequence[object]  # of a printed table
FISHER_COLUMNS = {
    "fiducial": "fiducial",
    "priors": "prior",
    "errors": "error",
    "fit_errors": "fit error",
    "derivative_mocks": "pairs",
    "derivative_noise": "noise",
}
RUNNING_NOTES = {
    "sample": "Each row of the last table uses only that many mocks. Brackets give the bootstrap uncertainty.",
    "fitted": "Each row of the last table is a new fit to that many mocks. Brackets say how far an error may be off.",
}


def check_files(command: str, out: Path | None, picture: Path | None) -> None:
    """Refuse names that cannot be written, before any work."""
    if out:
        check_saving(out, command)
    if picture:
        check_output(picture, PICTURES)


def write_files(
    command: str, result: xr.Dataset, out: Path | None, picture: Path | None, figure: str | None = None
) -> list[str]:
    """Save all that was asked for or nothing, and return the lines that say so."""
    files: dict[Path, Content] = {}
    if picture:
        from ensemble.plots.figures import picture_bytes, plot

        files[picture] = picture_bytes(plot(result, figure or "overview"), picture)
    if out:
        files[out] = saved_content(result, out, command)
    write_whole(files.items())
    return [f"Saved {path}" for path in (out, picture) if path]


def print_reduction(result: xr.Dataset, saved: Sequence[str]) -> None:
    """Print the tables and notes of a reduction, and then the lines `saved`."""
    report = summary(result)
    tables = [_overview(result, report)]
    notes = report["notes"]
    if report["fisher"]:
        tables.append(_fisher(report["fisher"]))
        notes.insert(
            0, "The error is what the true covariance would give; the fit error is the scatter of a fit with this one."
        )
    if "gaussian_covariance" in result and np.isfinite(gaussian_ratio(result)).any():
        tables.append(_gaussian(result))
    if "convergence" in report:
        tables.append(_convergence(report["convergence"]))
        notes.append(RUNNING_NOTES[report["covariance"]])
    for remedy in unique_lines([result.attrs["remedy"]]):
        if remedy not in report["warnings"]:
            notes.append(remedy)
    _show(tables, [*notes, *saved])


def print_forecast(result: xr.Dataset, saved: Sequence[str]) -> None:
    """Print the tables and notes of a forecast, and then the lines `saved`."""
    report = forecast_summary(result)
    overview: list[Row] = [
        ("Even poles up to", report["ell_max"]),
        ("beta", report["beta"]),
        ("Condition number", report["condition_number"] or "singular"),
        ("  of the mean Legendre matrix", report["legendre_condition_number"] or "singular"),
    ]
    tables = [_table(overview), _wedges(report), _increases(report)]

    notes = [
        "response: what a systematic of unit power at mu = 0 adds to the wedge.",
        "increase: of the Fisher error without the first wedge, shot noise neglected.",
        *report["notes"],
    ]
    if None in report["error_increase"].values():
        notes.append(
            "These wedges, less the first, cannot constrain both parameters. Use non-uniform ones, to 4 or more."
        )
    if "window_aware_edges" in report:
        aware = ",".join(f"{edge:.6g}" for edge in report["window_aware_edges"])
        notes.append(f"To cancel the systematic through this window, use --wedges {aware}")
    _show(tables, [*notes, *saved])


def _overview(result: xr.Dataset, report: Report) -> Table:
    """The data vector, its covariance with its condition numbers, and the mocks that it needs."""
    rows: list[Row] = [
        ("Mocks", f"{report['mocks']} of {report['mocks_chosen']}"),
        ("Samples", ", ".join(report["samples"])),
    ]
    if report["z_eff"]:
        rows.append(("Effective redshift", ", ".join(f"{z:.3f}" for z in report["z_eff"].values())))
    if report["observed"] and report["observed"]["z_eff"]:
        rows.append(("  observed", ", ".join(f"{z:.3f}" for z in report["observed"]["z_eff"].values())))
    if "ells" in report:
        rows.append(("Poles", _join(report["ells"])))
    elif report["mu_edges"]:
        rows.append(("Wedge edges", _join(report["mu_edges"])))
    else:
        rows += _varying_edges(report)
    rows.append(("Bins", f"{report['bins']}, centred {_span(report['k_range'])}"))
    if ranges_differ(result):
        rows += [(f"  ell = {ell}", _span(limits)) for ell, limits in report["pole_ranges"].items()]
    if is_fitted(result):
        rows.append(("Covariance", "fitted; it takes no Hartlap factor"))
        rows += [(f"  {label}", phrase) for label, phrase in assessment(result).items()]
    else:
        rows.append(("Covariance", "sample"))
    rows.append(("Condition number", report["condition_number"]))
    rows.append(("  with unit variances", report["correlation_condition_number"]))
    if not is_fitted(result):
        rows.append(("Hartlap factor", report["hartlap"]))
    if report["percival"] and report["percival"]["m1"]:
        rows.append(("Percival factors", percival_phrase(report["percival"])))
    if report["observed"] and report["observed"]["chi2"] is not None:
        chi2, p_value = report["observed"]["chi2"], report["observed"]["p_value"]
        rows.append(("Observed", f"chi-squared {chi2:.4g} against the mocks' mean, p = {p_value:.2g}"))

    needed = report["mocks_needed"]
    percent = f"{100 * needed['precision']:g}%"
    label = "Plain mocks needed" if is_fitted(result) else "Mocks needed"
    rows += [
        (label, f"{needed['errors']} to know the errors to {percent}"),
        ("", f"{needed['fit_errors']} for their noise to widen a fit by at most {percent}"),
    ]
    searched = not np.isnan(result["chi2"].values).any()
    if searched and not report["outliers"]:  # a warning names any that were found
        rows.append(("Outliers", "none"))
    return _table(rows)


def _varying_edges(report: Report) -> list[Row]:
    """Those of each sample's first and last bin."""
    rows: list[Row] = [("Wedge edges", "differ from bin to bin; --json, --out and --figure edges give them all")]
    for sample in report["samples"]:
        own = [edges for edges in report["mu_edges_by_bin"] if edges["sample"] == sample]
        prefix = f"{sample}, " if len(report["samples"]) > 1 else ""
        for edges in own[:: max(len(own) - 1, 1)]:
            rows.append((f"  {prefix}k = {edges['k']:.4g}", _join(edges["mu_edges"])))
    return rows


def _fisher(fisher: Report) -> Table:
    """A row for each parameter. A column in which none has a value is left out."""
    header = [f"Fisher errors ({fisher['model']})"]
    columns = [list(fisher["errors"])]
    for key, title in FISHER_COLUMNS.items():
        values = list(fisher.get(key, {}).values())
        if key == "derivative_noise":
            values = [f"{share:.0%}" for share in values]
        if any(value is not None for value in values):
            header.append(title)
            columns.append(values)
    return _table(zip(*columns, strict=True), header)


def _gaussian(result: xr.Dataset) -> Table:
    """A row for each pole or wedge."""
    ratio = gaussian_ratio(result)
    rows = []
    for curve in curves(result):
        least, median, most = np.percentile(ratio[curve.bins], [0, 50, 100])
        rows.append((curve.label, least, median, most))
    return _table(rows, ["Scatter over Gaussian theory", "least", "median", "most"])


def _convergence(running: Report) -> Table:
    """A row for each number of mocks."""
    columns = {"Mocks": running["mocks"]}
    if "worth" in running:
        columns["worth"] = [rough_count(worth) for worth in running["worth"]]
    columns["condition number"] = _uncertain(running["condition_number"], running["condition_number_uncertainty"])
    for name, errors in running.get("errors", {}).items():
        columns[f"{name} error"] = _uncertain(errors, running["errors_uncertainty"][name])
    return _table(zip(*columns.values(), strict=True), header=list(columns))


def _wedges(report: Report) -> Table:
    """Each wedge's edges, and its response to the systematic."""
    edges = np.array(report["mu_edges"]).round(4)
    responses = np.array(report["response"]).round(9) + 0  # adding zero turns -0 into 0
    rows = [(wedge, edges[wedge], edges[wedge + 1], response) for wedge, response in enumerate(responses)]
    return _table(rows, ["Wedge", "from mu", "to mu", "response"])


def _increases(report: Report) -> Table:
    """The growth of each parameter's error without the first wedge, and a survey's errors."""
    increases = report["error_increase"]
    percents = [None if increase is None else f"{increase:.1%}" for increase in increases.values()]
    columns = {"Parameter": list(increases), "increase": percents}
    for key, errors in report.get("fisher", {}).items():
        columns[key.replace("_", " ")] = list(errors.values())
    return _table(zip(*columns.values(), strict=True), header=list(columns))


def _uncertain(values: Sequence[float], uncertainties: Sequence[float | None]) -> list[str]:
    """Each value, with its relative uncertainty in brackets if that is known."""
    cells = []
    for value, uncertainty in zip(values, uncertainties, strict=True):
        brackets = "" if uncertainty is None else f" ({uncertainty / value:.0%})"
        cells.append(_cell(value) + brackets)
    return cells


def _span(limits: Sequence[float]) -> str:
    return f"from k = {limits[0]:.4g} to {limits[1]:.4g} h/Mpc"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if np.isfinite(value) else "-"
    return "-" if value is None else str(value)


def _join(values: Iterable[object]) -> str:
    return ", ".join(map(_cell, values))


def _table(rows: Iterable[Row], header: Sequence[str] = ()) -> Table:
    """A table under a header; or without one, of bold labels and their values. No text is read as markup."""
    table = Table(box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False, pad_edge=False)
    if header:
        table.add_column(Text(header[0]), overflow="fold")
        for title in header[1:]:
            table.add_column(Text(title), justify="right", overflow="fold")
    else:
        table.add_column(style="bold", overflow="fold")
        table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    return table


def _show(tables: Sequence[Table], lines: Sequence[str]) -> None:
    console = Console()
    console.print(tables[0])
    for table in tables[1:]:
        console.print()
        console.print(table)
    if lines:
        console.print(Text("\n" + "\n".join(lines)), soft_wrap=True)
