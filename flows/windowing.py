"""The driver's side of `ensemble window`: one task a sample, normalised like the store's spectra."""

import os
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from distributed import Client

from ensemble.errors import InputError
from ensemble.estimator.window.matrix import Window, theory_ells, theory_nodes
from ensemble.store.layout import K_UNITS
from ensemble.store.reader import open_store
from ensemble.store.writer import Writer
from flows.campaign.load import Campaign, load_campaign
from flows.cluster.launch import Recipe
from flows.geometry import sample_names
from flows.progress import Progress
from flows.resources import fit_resources
from flows.running import dispatching, measure_mocks, resources_for, stored_geometry

MOCKS_OF_TIME, TABLES_MEMORY = 5, 1.5e9  # what a window takes beside a mock, roughly


def window(campaign: str | os.PathLike[str], *, client: Client | None = None, progress: bool = True) -> xr.Dataset:
    """Measure the window matrix of each sample from its randoms, save it in the store, and return it.

    It is normalised by the mocks that are done; if there is none, the first is measured. The expected `power`
    is `window` summed against the true multipoles at `ell_in` and `k_in`, plus `window_noise` times the shot noise.
    """
    loaded = load_campaign(campaign)
    with Writer(loaded.store) as store:
        store.discard_if_blank()
        if store.exists:
            store.require(loaded.settings())
            store.extend(loaded.mocks)
        if not store.exists or store.pending(loaded.mocks) == list(loaded.mocks):
            with Progress(1, 1, progress) as bar:
                measure_mocks(loaded, store, list(loaded.mocks[:1]), client, bar)
        spectra = open_store(loaded.store)
        done = spectra.isel(mock=spectra["done"].all("sample").values)
        if not done.sizes["mock"]:
            raise InputError(
                f"The window needs one finished mock, but: {spectra['failure'].sel(mock=loaded.mocks[0]).item()}"
            )
        windows = _measure(loaded, store, int(done["mock"][0]), client, progress)
        result = _dataset(loaded, done, windows)
        store.write_window(result)
    return result


def _measure(campaign: Campaign, store: Writer, mock: int, client: Client | None, progress: bool) -> dict[str, Window]:
    names = sample_names(campaign)
    resources = resources_for(campaign, store, [mock] * len(names), client)
    if client is None:
        cost = resources.cost
        larger = replace(cost, seconds=MOCKS_OF_TIME * cost.seconds + 5, kept=cost.kept + TABLES_MEMORY)
        resources = fit_resources(campaign, larger, len(names))
    recipe = Recipe("flows.measuring.WindowMeasurer", (replace(campaign, mocks=(mock,)), stored_geometry(store)))
    with Progress(len(names), len(names), progress) as bar, dispatching(campaign, resources, client, bar) as dispatcher:
        return dispatcher.gather(recipe, "measure", names, partial(bar.update, "Measuring the window"))


def _amplitude(campaign: Campaign, done: xr.Dataset, name: str, weights: tuple[float, float]) -> float:
    """The mean over mocks of the data's summed weights, of both tracers, over the normalisation."""
    if campaign.spectrum.los:
        return 1.0
    product, randoms = 1 / done["norm"].sel(sample=name).values, {one.name: one.randoms for one in campaign.samples}
    parts = name.split("*")
    for part, weight in zip((parts[0], parts[-1]), weights, strict=True):
        own, source = done.sel(sample=part), randoms[part]
        alpha = own["alpha"].values
        # The window has the first mock's randoms. If the others have their own, S I / (1 + alpha) follows sum w.
        size = alpha if source and source.shared else (own["shot_noise"] * own["norm"]).values / (1 + alpha)
        product = product * weight * alpha[0] * size / size[0]
    return float(product.mean())


def _dataset(campaign: Campaign, done: xr.Dataset, windows: dict[str, Window]) -> xr.Dataset:
    names, nodes, units = sample_names(campaign), theory_nodes(campaign.spectrum), {"units": K_UNITS}
    matrices = [windows[name].matrix * _amplitude(campaign, done, name, windows[name].weights) for name in names]
    cells = np.r_[0, (nodes[1:] + nodes[:-1]) / 2, nodes[-1]]
    return xr.Dataset(
        {
            "window": (("sample", "ell", "k", "ell_in", "k_in"), np.array(matrices), {"units": "1"}),
            "window_noise": (("sample", "ell", "k"), np.array([windows[name].noise for name in names]), {"units": "1"}),
        },
        coords={name: done[name].variable for name in ("sample", "ell", "k")}
        | {
            "ell_in": theory_ells(campaign.spectrum),
            "k_in": ("k_in", nodes, units),
            "k_in_low": ("k_in", cells[:-1], units),
            "k_in_high": ("k_in", cells[1:], units),
        },
        attrs={"window_mocks": done.sizes["mock"]},
    )
