"""`ensemble plan`: check a campaign without running it."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from flows.commands.status import duration


@click.command(short_help="Check a campaign, and predict its cost.")
@click.argument("campaign", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(campaign: Path, as_json: bool) -> None:
    """Check files, columns, box and memory; show the cost and the Slurm script.

    It reads the files' headers and one mock's objects, compares those with the randoms, and writes nothing. It
    exits with 2 if it finds a problem.

    \b
    Example:
      ensemble plan campaign.toml
    """
    from ensemble import doubts
    from flows.planning import plan

    with doubts.collected():  # they are in the report too, and are shown last
        report = plan(campaign)
    click.echo(json.dumps(report, allow_nan=False) if as_json else _text(report))
    for warning in report["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    for problem in report["problems"]:
        click.echo(f"Error: {problem}", err=True)
    sys.exit(2 if report["problems"] else 0)


def _sides(values: list[float]) -> str:
    return f"{values[0]:g}^3" if len(set(values)) == 1 else " x ".join(f"{value:g}" for value in values)


def _roughly(seconds: float) -> str:
    return f"about {duration(float(f'{seconds:.2g}'))}" if seconds >= 0.1 else "under 0.1 s"


def _rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    edges = report["k_edges"]
    most_empty = max(report["empty_bins"].values(), default=0)
    empty = f"; {most_empty} empty" if most_empty else ""
    rows = [
        ("mocks", f"{report['pending']} of {report['mocks']} to measure, into {report['store']}"),
        ("poles", ", ".join(map(str, report["ells"]))),
        ("bins", f"{len(edges) - 1}, from {edges[0]:g} to {edges[-1]:g} h/Mpc{empty}"),
    ]
    for name, mesh in report["meshes"].items():
        center = ", ".join(f"{value:.0f}" for value in mesh["center"])
        meshes = "not interlaced" if mesh["interlacing"] == 1 else f"{mesh['interlacing']} interlaced meshes"
        cells = f"{_sides(mesh['size'])} cells in a box of {_sides(mesh['box'])} (Mpc/h)^3 around ({center})"
        method = f"{mesh['assignment'].upper()}, {meshes}, {mesh['precision']} precision"
        rows += [(f"sample {name}", cells), ("", f"{method}, Nyquist at {mesh['nyquist']:.3g} h/Mpc")]
    if "workers" in report:
        place = f"Slurm jobs on {report['nodes']} node{'s' * (report['nodes'] > 1)}" if report["script"] else "here"
        rank, worker = (f"{report[f'memory_per_{whom}'] / 1e9:.2f} GB a {whom}" for whom in ("rank", "worker"))
        wall = _roughly(3600 * report["wall_hours"])
        rows += [
            ("workers", f"{report['workers']} ({place}), each with `{report['launcher']}`"),
            ("memory", f"{rank}, {worker}"),
            (
                "time a mock",
                f"{_roughly(report['seconds_per_mock'])} on recent server cores, after some seconds of start-up",
            ),
            ("in all", f"about {round(report['core_hours'], 2):g} core-hours; {wall} once all workers run"),
        ]
    return rows


def _text(report: dict[str, Any]) -> str:
    rows = _rows(report)
    width = max(len(label) for label, _ in rows)
    parts = ["\n".join(f"{label:{width}}  {text}" for label, text in rows)]
    if report["presets"]:
        parts.append(f"The presets expand to:\n\n{report['presets'].strip()}")
    if report.get("script"):
        parts.append(f"Each job runs this script; a run fills in the words in capitals:\n\n{report['script'].strip()}")
    parts += [f"Note: {advice}" for advice in report["advice"] if advice not in report["warnings"]]
    if not report["problems"]:
        parts.append("It can run, but read the warnings first." if report["warnings"] else "No problem found.")
    return "\n\n".join(parts)
