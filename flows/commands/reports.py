"""What `reduce` and `forecast` print and save."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ensemble.statistics.output import PICTURES, check_output, forecast_summary, gaussian_ratio, save, summary
from ensemble.statistics.variables import curves


def check_files(out: Path | None, plot: Path | None) -> None:
    if out:
        check_output(out)
    if plot:
        check_output(plot, PICTURES)


def write_files(result: xr.Dataset, out: Path | None, picture: Path | None, figure: str | None = None) -> list[str]:
    """Save what was asked for, and return the lines that say so."""
    if picture:
        from ensemble.statistics.plots import plot

        plot(result, figure or "overview", path=picture)
    if out:
        save(result, out)
    return [f"Saved {path}" for path in (out, picture) if path]


def print_reduction(result: xr.Dataset, saved: Sequence[str]) -> None:
    report = summary(result)
    needed, fisher = report["mocks_needed"], report["fisher"]
    angles = ("Poles", _join(report["ells"])) if "ells" in report else ("Wedge edges", _join(report["mu_edges"]))
    rows = [
        ("Mocks", f"{report['mocks']} of {report['mocks_chosen']}"),
        ("Samples", ", ".join(report["samples"])),
        angles,
        ("Bins", "{}, centred from k = {:.4g} to {:.4g} h/Mpc".format(report["bins"], *report["k_range"])),
        ("Condition number", report["condition_number"]),
        ("  of the correlation", report["correlation_condition_number"]),
        ("Hartlap factor", report["hartlap"]),
        ("Mocks needed", f"{needed['errors']} to know the errors to {100 * needed['precision']:g}%"),
        ("", f"{needed['fit_errors']} for a fit to lose at most {100 * needed['precision']:g}%"),
    ]
    if not np.isnan(result["chi2"].values).any():
        rows.append(("Outliers", _outliers(report["outliers"], float(np.median(result["chi2"].values)))))
    tables = [_table(rows)]
    if fisher:
        columns = {"fiducial": "fiducial", "priors": "prior", "errors": "error", "fit_errors": "fit error"}
        columns = {key: title for key, title in columns.items() if set(fisher[key].values()) != {None}}
        lines = [(name, *(fisher[key][name] for key in columns)) for name in fisher["errors"]]
        tables.append(_table(lines, [f"Fisher errors ({fisher['model']})", *columns.values()]))
        report["notes"].insert(0, "error: with the true covariance. fit error: the scatter of a fit with this one.")
    if "gaussian_covariance" in result and np.isfinite(ratio := gaussian_ratio(result)).any():
        lines = [(label, *np.percentile(ratio[bins], [0, 50, 100])) for label, bins in curves(result).items()]
        tables.append(_table(lines, ["Scatter over Gaussian theory", "least", "median", "most"]))
    if "convergence" in report:
        tables.append(_convergence(report["convergence"]))
        report["notes"].append("The last table uses the first so many mocks; in brackets, the bootstrap uncertainty.")
    _show(tables, [*report["notes"], *filter(None, [report["remedy"]]), *saved])


def print_forecast(result: xr.Dataset, saved: Sequence[str]) -> None:
    report = forecast_summary(result)
    rows = [
        ("Even poles up to", report["ell_max"]),
        ("beta", report["beta"]),
        ("Condition number", report["condition_number"] or "singular"),
        ("  of the mean Legendre matrix", report["legendre_condition_number"] or "singular"),
    ]
    edges, response = np.round(report["mu_edges"], 4), np.round(report["response"], 9) + 0
    wedges = zip(range(len(response)), edges[:-1], edges[1:], response, strict=True)
    columns = {key.replace("_", " "): errors for key, errors in report.get("fisher", {}).items()}
    growth = {name: value and f"{value:.1%}" for name, value in report["error_increase"].items()}
    errors = [(name, growth[name], *(column[name] for column in columns.values())) for name in growth]
    notes = ["response: what a systematic of unit power at mu = 0 adds to the wedge."]
    notes.append("increase: of the Fisher error without the first wedge, shot noise neglected.")
    if None in growth.values():
        notes.append(
            "These wedges, less the first, cannot constrain both parameters. Use non-uniform ones, to 4 or more."
        )
    if "window_aware_edges" in report:
        aware = ",".join(f"{edge:.6g}" for edge in report["window_aware_edges"])
        notes.append(f"To cancel the systematic through this window, use --wedges {aware}")
    tables = [
        _table(wedges, ["Wedge", "from mu", "to mu", "response"]),
        _table(errors, ["Parameter", "increase", *columns]),
    ]
    _show([_table(rows), *tables], [*notes, *saved])


def _outliers(outliers: list[dict[str, Any]], typical: float) -> str:
    named = [f"mock {each['mock']} (chi2 {each['chi2']:.4g})" for each in outliers[:5]]
    more = f" and {len(outliers) - 5} more" if len(outliers) > 5 else ""
    return f"{', '.join(named)}{more}; the median chi2 is {typical:.4g}" if outliers else "none"


def _convergence(running: dict[str, Any]) -> Table:
    columns = {"condition number": (running["condition_number"], running["condition_number_uncertainty"])}
    for name, errors in running.get("errors", {}).items():
        columns[f"{name} error"] = (errors, running["errors_uncertainty"][name])
    cells = [
        [f"{_cell(value)} ({spread / value:.0%})" for value, spread in zip(*pair, strict=True)]
        for pair in columns.values()
    ]
    return _table(zip(running["mocks"], *cells, strict=True), ["Mocks", *columns])


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _join(values: Iterable[Any]) -> str:
    return ", ".join(map(_cell, values))


def _table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> Table:
    table = Table(box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False, pad_edge=False)
    for index, title in enumerate(header or ("", "")):
        justify: Any = "right" if header and index else "left"
        table.add_column(Text(title), justify=justify, overflow="fold", style="" if header or index else "bold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    return table


def _show(tables: Sequence[Table], lines: Sequence[str]) -> None:
    console = Console()
    for index, table in enumerate(tables):
        console.print(*["", table][not index :])
    if lines:
        console.print(Text("\n" + "\n".join(lines)), soft_wrap=True)
