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
from flows.progress import Progress
from flows.resources import fit_resources
from flows.running import FIRST_MOCKS, dispatching, measure_mocks, resources_for, stored_geometry
from flows.tasks.geometry import Geometry, sample_names

MOCKS_OF_TIME, TABLES_MEMORY = 5, 1.2e9  # roughly what a window takes, and adds on each rank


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
        for mock in loaded.mocks[:FIRST_MOCKS]:
            if not store.exists or store.pending(loaded.mocks) == list(loaded.mocks):
                with Progress(1, 1, progress) as bar:
                    measure_mocks(loaded, store, [mock], client, bar)
        spectra = open_store(loaded.store).sel(mock=list(loaded.mocks))
        done = spectra.isel(mock=spectra["done"].all("sample").values)
        if not done.sizes["mock"]:
            raise InputError(f"The window needs one finished mock, but: {spectra['failure'].values[0]}")
        measured, geometry = _measure(loaded, store, int(done["mock"][0]), client, progress), stored_geometry(store)
        windows = {
            name: one._replace(matrix=one.matrix * _amplitude(done, name, geometry, weights))
            for name, (one, weights) in measured.items()
        }
        result = _dataset(loaded, done, windows)
        store.write_window(result)
    return result


def _measure(
    campaign: Campaign, store: Writer, mock: int, client: Client | None, progress: bool
) -> dict[str, tuple[Window, dict[str, float]]]:
    names = sample_names(campaign)
    resources = resources_for(campaign, store, [mock] * len(names), client)
    if client is None:
        cost = resources.cost
        tables = TABLES_MEMORY * (campaign.cluster.ranks or 1)
        larger = replace(cost, seconds=MOCKS_OF_TIME * cost.seconds + 5, kept=cost.kept + tables)
        resources = fit_resources(campaign, larger, len(names))
    recipe = Recipe("flows.tasks.measuring.WindowMeasurer", (replace(campaign, mocks=(mock,)), stored_geometry(store)))
    with Progress(len(names), len(names), progress) as bar, dispatching(campaign, resources, client, bar) as dispatcher:
        return dispatcher.gather(recipe, "measure", names, partial(bar.update, "Measuring the window"))


def _amplitude(done: xr.Dataset, name: str, geometry: dict[str, Geometry], first: dict[str, float]) -> float:
    """The mean over mocks of the data's summed weights, of both tracers, over the normalisation; 1 for a box."""
    parts, product = name.split("*"), 1 / done["norm"].sel(sample=name).values
    for part in (parts[0], parts[-1]):
        own, randoms = done.sel(sample=part), geometry[part].randoms
        if randoms is None:
            return 1.0
        if part in first:  # randoms for each mock: S I / (1 + alpha) follows the data's summed weight
            size = (own["shot_noise"] * own["norm"] / (1 + own["alpha"])).values
            product = product * first[part] * size / size[0]
        else:
            product = product * randoms[1] * own["alpha"].values
    return float(product.mean())


def _dataset(campaign: Campaign, done: xr.Dataset, windows: dict[str, Window]) -> xr.Dataset:
    names, nodes, units = sample_names(campaign), theory_nodes(campaign.spectrum), {"units": K_UNITS}
    matrices = [windows[name].matrix for name in names]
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
