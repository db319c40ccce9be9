"""Everything that can be known of a campaign without running it."""

import os
import shlex
import warnings
from functools import reduce
from math import pi
from pathlib import Path
from typing import Any

from ensemble import doubts
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.cost import Cost
from ensemble.estimator.empty_bins import empty_bins
from ensemble.estimator.settings import Mesh, Spectrum, fast_size, is_slow
from ensemble.store.manifest import find_manifest
from ensemble.store.reader import open_store
from ensemble.store.settings import require_settings, store_doubts
from flows.campaign.cluster import parse_duration
from flows.campaign.load import Campaign, load_campaign
from flows.cluster.jobs import worker_command
from flows.cluster.opening import log_folder
from flows.previewing import Findings, check_files, check_objects
from flows.resources import Resources, expected_mesh, fit_resources, group_cost, require_memory
from flows.tasks.geometry import Geometry, groups, recorded_geometry

STAND_INS = 5  # mocks that are tried in turn, until one can be read
BINS_LISTED = 6


def plan(campaign: str | os.PathLike[str]) -> dict[str, Any]:
    """Check a campaign's files, columns, objects, box and memory, and predict its cost. Nothing is written.

    Args:
        campaign: The path of the campaign file.

    Returns:
        Plain JSON, whose lists `problems` and `warnings` are empty if all is well. `runnable` is true if the
        problems concern only some mocks, which would fail alone.
    """
    found = Findings()
    with doubts.collected() as issued:
        loaded = load_campaign(campaign)
        report = _report(loaded, found)
    of_objects = doubts.unsilenced(found.warnings, loaded.silence)
    by_kind = doubts.by_kind([(0, "\n".join(issued + of_objects))], loaded.silence)
    report["problems"] = list(dict.fromkeys(found.of_mocks + found.problems))
    report["advice"] = list(dict.fromkeys(of_objects + found.advice))
    report["warnings"] = [kind.text for kind in by_kind]
    for text in report["warnings"]:
        if text in issued:
            warnings.warn(text, EnsembleWarning, stacklevel=2)
    return report


def _report(campaign: Campaign, found: Findings) -> dict[str, Any]:
    pending, geometry = _check_store(campaign, found)
    readable = check_files(campaign, pending or list(campaign.mocks[:1]), found)
    meshes: dict[str, dict[str, Any]] = {}
    empty: dict[str, int] = {}
    costs = []
    for group in groups(campaign) if readable else ():
        try:
            mesh, bounds = expected_mesh(campaign, group, readable[:STAND_INS], geometry)
        except InputError as error:
            found.problems.append(str(error))
            continue
        check_objects(campaign, group, mesh, readable[:STAND_INS], found)
        without_modes = empty_bins(mesh, campaign.spectrum.edges).tolist()
        found.advice += _advice_on_mesh(mesh, campaign.spectrum)
        found.advice += _advice_on_empty_bins(without_modes, mesh, campaign.spectrum)
        meshes |= dict.fromkeys(group.names, _describe(mesh))
        empty |= dict.fromkeys(group.names, len(without_modes))
        costs.append(group_cost(campaign, group, mesh, bounds, readable[0]))
    report = {
        "store": str(campaign.store),
        "mocks": len(campaign.mocks),
        "pending": len(pending),
        "ells": list(campaign.spectrum.ells),
        "k_edges": campaign.spectrum.edges.round(12).tolist(),
        "empty_bins": empty,
        "meshes": meshes,
        "presets": campaign.expansion(),
    }
    if costs:
        resources = fit_resources(campaign, reduce(Cost.then, costs), len(pending))
        report |= _check_cluster(campaign, resources, len(pending), found.problems, found.advice)
    report["runnable"] = bool(readable) and not found.problems
    return report


def _check_store(campaign: Campaign, found: Findings) -> tuple[list[int], dict[str, Geometry]]:
    """The mocks that it lacks, and its geometry if that binds."""
    manifest = find_manifest(campaign.store)
    done, geometry = set(), {}
    if manifest:
        spectra = open_store(campaign.store)
        is_done = spectra["done"].all("sample").values
        done = set(spectra["mock"].values[is_done].tolist())
        try:
            if done or manifest.window:
                require_settings(campaign.store, manifest.settings, campaign.settings())
                geometry = recorded_geometry(manifest.extra)
                found.warnings += store_doubts(spectra.attrs)
        except InputError as error:
            found.problems.append(str(error))
    folder = next(parent for parent in (campaign.store, *campaign.store.parents) if parent.exists())
    if not os.access(folder, os.W_OK):
        found.problems.append(f"{folder} is not writable. Set `store` to another place.")
    return [mock for mock in campaign.mocks if mock not in done], geometry


def _advice_on_mesh(mesh: Mesh, spectrum: Spectrum) -> list[str]:
    advice = []
    k_max = spectrum.edges[-1]
    if any(map(is_slow, mesh.size)):
        faster = [fast_size(n) if is_slow(n) else n for n in mesh.size]
        shown = faster[0] if len(set(faster)) == 1 else faster
        advice.append(f"A mesh size with a prime factor above 7 is slow. mesh.size = {shown} is faster.")
    if k_max > 0.8 * mesh.nyquist:
        advice.append(
            f"Bins above {0.75 * mesh.nyquist:.3g} h/Mpc, three quarters of the Nyquist frequency, can err by a "
            "percent or two of the monopole. A larger mesh.size avoids that."
        )
    if k_max > 0.5 * mesh.nyquist and (mesh.interlacing == 1 or mesh.order == 1):
        advice.append(
            "Above half the Nyquist frequency, this assignment aliases by a percent or more. Use TSC, interlaced."
        )
    return advice


def _advice_on_empty_bins(empty: list[int], mesh: Mesh, spectrum: Spectrum) -> list[str]:
    if not empty:
        return []
    edges = spectrum.edges
    centres = [f"{edges[index] + spectrum.dk / 2:.4g}" for index in empty[:BINS_LISTED]]
    listed = ", ".join(centres) + (", ..." if len(empty) > BINS_LISTED else "")
    verb = "is" if len(empty) == 1 else "are"
    return [
        f"{len(empty)} of the {len(edges) - 1} bins {verb} empty, at k = {listed}: the modes of this box are "
        f"{2 * pi / max(mesh.box):.3g} h/Mpc apart. Empty bins hold NaN, and `reduce` leaves them out. A larger "
        "spectrum.k_min or spectrum.dk avoids them."
    ]


def _describe(mesh: Mesh) -> dict[str, Any]:
    keys = ("box", "center", "size", "assignment", "interlacing", "precision", "nyquist")
    return {key: list(value) if isinstance(value := getattr(mesh, key), tuple) else value for key in keys}


def _check_cluster(
    campaign: Campaign, resources: Resources, mocks: int, problems: list[str], advice: list[str]
) -> dict[str, Any]:
    cluster, workers = campaign.cluster, max(1, min(resources.workers, mocks))
    try:
        require_memory(resources, campaign)
    except InputError as error:
        problems.append(str(error))
    if cluster.kind == "slurm" and 2 * resources.seconds + 10 > parse_duration(cluster.walltime):
        advice.append(
            f"A job of {cluster.walltime} may end before it finishes a mock. Raise cluster.walltime or cluster.ranks."
        )
    return {
        "kind": cluster.kind,
        "workers": workers,
        "ranks": resources.ranks,
        "nodes": resources.launch.nodes,
        "launcher": shlex.join(resources.launch.prefix()),
        "memory_per_rank": round(resources.needed / resources.ranks),
        "memory_per_worker": round(resources.needed),
        "seconds_per_mock": resources.seconds,
        "bytes_exchanged_per_mock": round(resources.cost.exchanged * (1 - 1 / resources.ranks)),
        "core_hours": resources.seconds * resources.ranks * mocks / 3600,
        "wall_hours": resources.seconds * -(-mocks // workers) / 3600,
        "script": _script(campaign, resources) if cluster.kind == "slurm" else None,
    }


def _script(campaign: Campaign, resources: Resources) -> str:
    """As it is submitted, but for the words in capitals, which each run chooses."""
    from flows.cluster.slurm import SlurmBackend

    name, logs = "ensemble-RUN", Path(log_folder(campaign.store), "DATE-RUN")
    command = worker_command("tls://DRIVER:PORT", "worker-N", logs / f"{name}.pem", campaign.cluster.interface)
    return SlurmBackend(campaign.cluster, name, logs, resources.ranks, resources.memory).script(command).job_script()
