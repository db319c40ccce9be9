"""The driver's side of `ensemble window`: one task a spectrum, normalised like the store's spectra."""

import os
from functools import partial

import numpy as np
import xarray as xr
from distributed import Client

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.estimator.window.matrix import Window, theory_ells, theory_nodes, with_nodes
from ensemble.estimator.window.profiles import SHELL, Profile, SkyPairs
from ensemble.patterns import format_mocks
from ensemble.ranks import SOLO
from ensemble.statistics import pair_densities, profiles
from ensemble.statistics.mode_coupling import orders_for
from ensemble.store.geometry import Geometry
from ensemble.store.layout import K_UNITS
from ensemble.store.reader import open_store
from ensemble.store.review import window_scale
from ensemble.store.writer import Writer
from flows import observing
from flows.campaign.load import Campaign, load_campaign
from flows.campaign.sources import prefixing_errors
from flows.cluster.messages import Recipe
from flows.cluster.resources import fit_resources
from flows.estimating import window_cost
from flows.progress import Progress
from flows.running import FIRST_MOCKS, dispatching, for_ranks, measure_mocks, resources_for, resume
from flows.tasks.inputs import (
    mocks_of_window,
    plain_randoms_of,
    require_randoms_of_window,
    require_same_randoms,
    watched,
)
from flows.tasks.samples import mesh_groups, samples_in, spectrum_names
from flows.tasks.window import GroupPairs, UnscaledWindow, WindowTask


def window(campaign: str | os.PathLike[str], *, client: Client | None = None, progress: bool = True) -> xr.Dataset:
    """Measure the window matrix of each sample from its randoms, and save it in the store.

    It is normalised by the mocks that are done, but for any that is unlike the others. If none is done, the first is
    measured.

    Args:
        campaign: The path of the campaign file.
        client: A Dask client, whose workers then do the work in place of those of [cluster].
        progress: Whether to show progress on standard error.

    Returns:
        `window` (sample, ell, k, ell_in, k_in) and `window_noise` (sample, ell, k), both without units, with k and
        `k_in` in h/Mpc. The expected `power` is `window` summed against the true multipoles at `ell_in` and `k_in`,
        plus `window_noise` times the shot noise. A survey also gets `pair_density`, for the Gaussian covariance, and
        `radial_profile` and `sky_pairs`, for its own wedges. If [observed] was measured, `observed_window` is its own.
    """
    loaded = load_campaign(campaign)
    with Writer(loaded.store) as store:
        resume(loaded, store)
        _ensure_one_mock(loaded, store, client, progress)
        result = _add_window(loaded, store, client, progress)
        if not loaded.observed:
            return result
        observed = observing.on_meshes_of_mocks(loaded.observed, store.manifest.geometry)
        if observing.is_measured(observed):
            with prefixing_errors("[observed]: "):
                result["observed_window"] = _add_observed_window(observed, client, progress)
        elif store.manifest.survey_failure:
            raise InputError(f"[observed] has no window, since measuring it failed: {store.manifest.survey_failure}")
    return result


def _add_window(campaign: Campaign, store: Writer, client: Client | None, progress: bool) -> xr.Dataset:
    done = _done_mocks(campaign)
    geometry = store.manifest.geometry
    mock = int(done["mock"][0])
    require_same_randoms(campaign, geometry)
    require_randoms_of_window(campaign, done)
    with watched(campaign, plain_randoms_of(campaign.samples), mock, SOLO) as inputs:
        unscaled, pairs = _measure_windows(campaign, store, done, mock, client, progress)
    windows = [_normalised(name, unscaled[name], done, geometry) for name in spectrum_names(campaign)]
    result = _dataset(windows, campaign, done)
    if pairs:
        result = result.merge(_pair_dataset(campaign, pairs)).merge(_profile_dataset(campaign, pairs))
    store.write_window(result)
    store.record(window_mock=mock, window_inputs=inputs)
    if "data_weight" in done and not campaign.spectrum.los:
        scale = window_scale(done["data_weight"].values, done["norm"].values)
        store.record(window_scale={"mocks": format_mocks(done["mock"].values), "scale": scale})
    return result


def _add_observed_window(observed: Campaign, client: Client | None, progress: bool) -> xr.DataArray:
    if observing.what_changed(observed):
        raise InputError("Its catalogs or keys have changed. Measure them with `ensemble run`, and then their window.")
    with Writer(observed.store) as store:
        return _add_window(observed, store, client, progress)["window"]


def _ensure_one_mock(campaign: Campaign, store: Writer, client: Client | None, progress: bool) -> None:
    """Try the first mocks in turn, until one is done."""
    for mock in campaign.mocks[:FIRST_MOCKS]:
        if store.exists and store.done(campaign.mocks):
            return
        with Progress(1, 1, progress) as bar:
            measure_mocks(campaign, store, [mock], client, bar)


def _done_mocks(campaign: Campaign) -> xr.Dataset:
    with doubts.collected():  # such as of the window that is about to be replaced
        spectra = open_store(campaign.store)
    done = mocks_of_window(campaign, spectra)
    if not done.sizes["mock"]:
        failure = spectra["failure"].sel(mock=campaign.mocks[0]).item()
        raise InputError(f"The window needs one finished mock, but: {failure}")
    return done


def _measure_windows(
    campaign: Campaign, store: Writer, done: xr.Dataset, mock: int, client: Client | None, progress: bool
) -> tuple[dict[str, UnscaledWindow], dict[int, GroupPairs]]:
    """The window of each spectrum, and the pair densities of each mesh of a survey, from this mock's randoms."""
    names = spectrum_names(campaign)
    to_weigh = []
    if "data_weight" not in done:
        to_weigh = [sample.name for sample in campaign.samples if sample.randoms and not sample.randoms.shared]
    recipe = Recipe(WindowTask, for_ranks(campaign), store.manifest.geometry, mock, to_weigh)

    resources = resources_for(campaign, store, [mock] * len(names), client)
    if client is None:
        resources = fit_resources(campaign.cluster, window_cost(resources.cost, campaign.cluster.ranks), len(names))
    needs_pairs = not (campaign.spectrum.los or campaign.store_of_mocks)
    meshes = range(len(mesh_groups(campaign)) if needs_pairs else 0)
    tasks = len(names) + len(meshes)
    with Progress(tasks, tasks, progress) as bar, dispatching(campaign, resources, client, bar) as dispatcher:
        report = partial(bar.update, "Measuring the window")
        windows = dispatcher.gather(recipe, WindowTask.measure, names, report, upcoming=len(meshes))
        return windows, dispatcher.gather(recipe, WindowTask.measure_pairs, meshes, report)


def _normalised(name: str, unscaled: UnscaledWindow, done: xr.Dataset, geometry: dict[str, Geometry]) -> Window:
    """Scale a survey's window by the mean over mocks of W_a W_b / I, with W the summed weight of a sample's data."""
    samples = samples_in(name)
    if geometry[samples[0]].randoms is None:  # a periodic box
        return unscaled.window

    weights = []
    for sample in samples:
        spectra = done.sel(sample=sample)
        if "data_weight" in spectra:
            weights.append(spectra["data_weight"].values)
        else:
            weights.append(_data_weight_in_format_1(spectra, geometry[sample], unscaled.data_weights.get(sample)))
    norm = done["norm"].sel(sample=name).values
    amplitude = np.mean(weights[0] * weights[-1] / norm)
    return unscaled.window._replace(matrix=unscaled.window.matrix * amplitude)


def _data_weight_in_format_1(spectra: xr.Dataset, geometry: Geometry, of_first_mock: float | None) -> np.ndarray:
    """Each mock's W, which a store of format 1 lacks.

    With shared randoms it is alpha times theirs. With randoms for each mock it is the first mock's, scaled by
    S I / (1 + alpha), which is about the data's sum of squared weights.
    """
    assert geometry.randoms
    alpha = spectra["alpha"].values
    if of_first_mock is None:
        return alpha * geometry.randoms.weight
    squared_weights = spectra["shot_noise"].values * spectra["norm"].values / (1 + alpha)
    return of_first_mock * squared_weights / squared_weights[0]


def _dataset(windows: list[Window], campaign: Campaign, done: xr.Dataset) -> xr.Dataset:
    spectrum = campaign.spectrum
    nodes = max((theory_nodes(campaign.spectrum_of(sample)) for sample in campaign.samples), key=len)
    matrices = np.array([with_nodes(window.matrix, len(nodes)) for window in windows])
    noises = np.array([window.noise for window in windows])
    midpoints = (nodes[1:] + nodes[:-1]) / 2
    edges = np.concatenate([[0], midpoints, nodes[-1:]])
    return xr.Dataset(
        {
            "window": (("sample", "ell", "k", "ell_in", "k_in"), matrices, {"units": "1"}),
            "window_noise": (("sample", "ell", "k"), noises, {"units": "1"}),
        },
        coords={
            "sample": done["sample"].variable,
            "ell": done["ell"].variable,
            "k": done["k"].variable,
            "ell_in": theory_ells(spectrum),
            "k_in": ("k_in", nodes, {"units": K_UNITS}),
            "k_in_low": ("k_in", edges[:-1], {"units": K_UNITS}),
            "k_in_high": ("k_in", edges[1:], {"units": K_UNITS}),
        },
        attrs={"window_mocks": done.sizes["mock"]},
    )


def _pair_dataset(campaign: Campaign, by_group: dict[int, GroupPairs]) -> xr.Dataset:
    """The pair densities among all spectra; NaN between those on different meshes."""
    names = spectrum_names(campaign)
    steps, first, *_ = by_group[0]
    separation = np.empty((len(names), len(steps)))
    density = np.full((len(names), 2, len(names), *first.shape[3:]), np.nan, np.float32)
    for index, group in enumerate(mesh_groups(campaign)):
        rows = [names.index(name) for name in group.names]
        separation[rows] = by_group[index].separation
        density[np.ix_(rows, [0, 1], rows)] = by_group[index].density
    orders = orders_for(np.array(campaign.spectrum.ells))
    return xr.Dataset(
        {
            "pair_density": (pair_densities.DIMENSIONS, density, {"units": "(h/Mpc)^3"}),
            "separation": (("sample", "step"), separation, {"units": "Mpc/h"}),
        },
        coords={"sample2": names, "order": orders, "order2": orders},
    )


def _profile_dataset(campaign: Campaign, by_group: dict[int, GroupPairs]) -> xr.Dataset:
    """How each spectrum's randoms spread in distance and on the sky."""
    by_name: dict[str, tuple[tuple[Profile, Profile], SkyPairs]] = {}
    for index, group in enumerate(mesh_groups(campaign)):
        measured = by_group[index]
        by_name |= dict(zip(group.names, zip(measured.profiles, measured.on_sky, strict=True), strict=True))
    radial, on_sky = zip(*(by_name[name] for name in spectrum_names(campaign)), strict=True)
    shells = max(len(profile.shares) for both in radial for profile in both)
    values = {
        "radial_profile": [[np.pad(one.shares, (0, shells - len(one.shares))) for one in both] for both in radial],
        "median_distance": [(first.median + second.median) / 2 for first, second in radial],
        "sky_angle": [pairs.angle for pairs in on_sky],
        "sky_pairs": [pairs.density for pairs in on_sky],
    }
    variables = {name: (dims, values[name], {"units": units}) for name, (dims, units) in profiles.VARIABLES.items()}
    return xr.Dataset(variables, {"distance": ("distance", SHELL * (np.arange(shells) + 0.5), {"units": "Mpc/h"})})
