"""Everything that can be known of a campaign without running it."""

import os
import shlex
import time
from functools import reduce
from pathlib import Path
from typing import Any

from ensemble.catalogs.files import Catalog
from ensemble.errors import InputError
from ensemble.estimator import guards
from ensemble.estimator.cost import Cost
from ensemble.estimator.ranks import Solo
from ensemble.estimator.settings import Mesh, fast_size, is_slow
from ensemble.estimator.totals import Totals
from ensemble.objects import Objects
from ensemble.patterns import format_mocks
from ensemble.store.manifest import find_manifest
from ensemble.store.reader import open_store
from ensemble.store.settings import require_settings
from flows.campaign.cluster import parse_duration
from flows.campaign.load import Campaign, load_campaign
from flows.cluster.jobs import worker_command
from flows.cluster.opening import log_folder
from flows.geometry import Geometry, Group, groups, recorded_geometry
from flows.resources import Resources, expected_mesh, fit_resources, glance_at, group_cost, require_memory

HEADER_SECONDS = 5  # spent on opening files; those not reached by then are only looked for
SHOWN = 3  # problems of one kind


def plan(campaign: str | os.PathLike[str]) -> dict[str, Any]:
    """Check a campaign's files, columns, box and memory, and predict its cost. Nothing is written.

    Returns plain JSON, whose `problems` list is empty if all is well. `runnable` is true if they concern
    only some mocks, which would fail alone.
    """
    loaded = load_campaign(campaign)
    problems, advice, meshes, costs = list[str](), list[str](), dict[str, Any](), []
    pending, geometry = _check_store(loaded, problems)
    of_files: list[str] = []
    readable = _check_files(loaded, pending or list(loaded.mocks[:1]), of_files, advice)
    for group in groups(loaded) if readable else ():
        try:
            mesh, bounds = expected_mesh(loaded, group, readable[:1], geometry)
            _check_box(loaded, group, mesh, readable[0], problems, advice)
        except InputError as error:
            problems.append(str(error))
            continue
        meshes |= dict.fromkeys(group.names, _describe(mesh))
        costs.append(group_cost(loaded, group, mesh, bounds, readable[0]))
    report = {
        "store": str(loaded.store),
        "mocks": len(loaded.mocks),
        "pending": len(pending),
        "ells": list(loaded.spectrum.ells),
        "k_edges": loaded.spectrum.edges.round(12).tolist(),
        "meshes": meshes,
        "presets": loaded.expansion(),
    }
    if costs:
        resources = fit_resources(loaded, reduce(Cost.then, costs), len(pending))
        report |= _check_cluster(loaded, resources, len(pending), problems, advice)
    report["runnable"] = bool(readable) and not problems
    return report | {"problems": list(dict.fromkeys(of_files + problems)), "advice": list(dict.fromkeys(advice))}


def _check_store(campaign: Campaign, problems: list[str]) -> tuple[list[int], dict[str, Geometry]]:
    """The mocks that it lacks, and its geometry if that binds."""
    manifest, done, geometry = find_manifest(campaign.store), set(), {}
    if manifest:
        spectra = open_store(campaign.store)
        done = set(spectra["mock"].values[spectra["done"].all("sample").values].tolist())
        try:
            if done or manifest.window:
                require_settings(campaign.store, manifest.settings, campaign.settings())
                geometry = recorded_geometry(manifest.extra)
        except InputError as error:
            problems.append(str(error))
    folder = next(parent for parent in (campaign.store, *campaign.store.parents) if parent.exists())
    if not os.access(folder, os.W_OK):
        problems.append(f"{folder} is not writable. Set `store` to another place.")
    return [mock for mock in campaign.mocks if mock not in done], geometry


def _check_files(campaign: Campaign, mocks: list[int], problems: list[str], advice: list[str]) -> list[int]:
    """The mocks whose files are all there, with the right columns."""
    sources = dict.fromkeys(one for sample in campaign.samples for one in (sample.data, sample.randoms) if one)
    deadline, bad, opened = None, dict[int, str](), 0
    for number, mock in enumerate(mocks):
        opening = deadline is None or time.monotonic() < deadline
        for source in sources:
            try:
                if number == 0 or not source.shared:
                    source.check(mock) if opening and isinstance(source, Catalog) else source.paths(mock)
            except InputError as error:
                if source.shared:
                    problems.append(str(error))
                    return []
                bad.setdefault(mock, str(error))
        deadline, opened = deadline or time.monotonic() + HEADER_SECONDS, opened + opening
    problems += [f"Mock {mock}: {reason}" for mock, reason in list(bad.items())[:SHOWN]]
    if others := list(bad)[SHOWN:]:
        problems.append(f"Mocks {format_mocks(others)[:200]} cannot be read either.")
    if opened < len(mocks):
        advice.append(
            f"The columns of the first {opened} mocks were checked; of the rest, only that their files exist."
        )
    return [mock for mock in mocks if mock not in bad]


def _check_box(campaign: Campaign, group: Group, mesh: Mesh, mock: int, problems: list[str], advice: list[str]) -> None:
    """From a sample of the objects. A run judges them all."""
    spectrum, names = campaign.spectrum, ", ".join(sample.name for sample in group.samples)
    pieces = [Objects(glance_at(group, kind, mock)) for kind in (["data"] if spectrum.los else ["randoms", "data"])]
    near = guards.near_distance(mesh, max(spectrum.ells))
    seen = Totals(f"sample {names} that were looked at", guards.box_bounds(mesh), near).scan(pieces, Solo())
    try:
        if spectrum.los:
            advice += guards.doubts_about_box(seen, mesh, spectrum.los)
        else:
            guards.require_inside(seen, mesh, seen.bounds)
            advice += guards.doubts_about_survey(seen, mesh, max(spectrum.ells))
    except InputError as error:
        problems.append(str(error))
    if any(map(is_slow, mesh.size)):
        faster = [fast_size(n) if is_slow(n) else n for n in mesh.size]
        shown = faster[0] if len(set(faster)) == 1 else faster
        advice.append(f"A mesh size with a prime factor above 7 is slow. mesh.size = {shown} is faster.")
    if spectrum.edges[-1] > 0.8 * mesh.nyquist:
        advice.append(
            f"Bins above {0.75 * mesh.nyquist:.3g} h/Mpc, three quarters of the Nyquist frequency, can err by a "
            "percent or two of the monopole. A larger mesh.size avoids that."
        )
    if spectrum.edges[-1] > 0.5 * mesh.nyquist and (mesh.interlacing == 1 or mesh.order == 1):
        advice.append(
            "Above half the Nyquist frequency, this assignment aliases by a percent or more. Use TSC, interlaced."
        )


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
