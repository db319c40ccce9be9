"""How soon the dashboard answers in Chromium, for 1000 mocks of 9 poles and 80 bins.

python benchmarks/dashboard.py [--window]
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import xarray as xr

import ensemble
from ensemble.store.writer import Writer

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.flows.dashboard.browsing import Tab, chromium, serving
from tests.statistics.conftest import KAISER, draw_store, write_store

# From an event to the first frame after its view is drawn, in seconds.
TIMED = """async ([selector, value]) => {
    const element = document.querySelector(selector), start = performance.now();
    if (value === null) element.click();
    else Object.assign(element, {value}).dispatchEvent(new Event("input"));
    do await new Promise(requestAnimationFrame); while (document.body.classList.contains("busy"));
    await new Promise(setTimeout);
    return (performance.now() - start) / 1000;
}"""


def make_store(path: Path, window: bool) -> Path:
    """A store of Gaussian draws with a Kaiser model."""
    spectra = draw_store(1000, ells=range(0, 18, 2), bins=80, kaiser=KAISER, geometry={"all": {"los": "z"}})
    write_store(path, spectra)
    if window:
        with Writer(path) as writer:
            writer.write_window(smoothing_window(spectra))
    return path


def smoothing_window(spectra: xr.Dataset) -> xr.Dataset:
    """A window of 25 MB, which smooths each pole in k."""
    edges = np.linspace(0.001, 0.9, 481)
    nodes = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-0.5 * ((spectra["k"].values[:, None] - nodes) / 0.005) ** 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    matrix = np.einsum("lm,kn->lkmn", np.eye(spectra.sizes["ell"]), kernel)
    cells = {"k_in": nodes, "k_in_low": ("k_in", edges[:-1]), "k_in_high": ("k_in", edges[1:])}
    variables = {"window": (("sample", "ell", "k", "ell_in", "k_in"), matrix[None])}
    return xr.Dataset(variables, {"ell_in": spectra["ell"].values, **cells})


def reduce_seconds(store: Path) -> float:
    """The median time of one reduction."""
    spectra = ensemble.open_store(store)
    times = []
    for _ in range(3):
        start = time.perf_counter()
        ensemble.reduce(spectra)
        times.append(time.perf_counter() - start)
    return median(times)


def time_views(tab: Tab, one_reduce: float) -> None:
    """Print how long each view takes to open, and to follow a slider."""
    print("view        first opened  a control: median, slowest, median over one reduce")
    for view in ("multipoles", "covariance", "wedges", "fisher", "progress"):
        opened = tab.page.evaluate(TIMED, [f"nav [value={view}]", None])
        moves = [tab.page.evaluate(TIMED, ["#k-max-slider", last]) for last in (78, 77, 76, 75, 79)]
        typical = median(moves)
        print(f"{view:12}{opened:.2f} s        {typical:.2f} s, {max(moves):.2f} s, {typical / one_reduce:.1f}")
        assert tab.page.locator("canvas").count() and not tab.faults


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        store = make_store(Path(folder, "spectra.zarr"), window="--window" in sys.argv)
        one_reduce = reduce_seconds(store)
        print(f"one reduce: {one_reduce:.2f} s")
        start = time.perf_counter()
        with serving(store) as url:
            printed = time.perf_counter()
            tab = Tab(browser, url)
            print(f"URL printed after {printed - start:.2f} s; first view {time.perf_counter() - printed:.2f} s later")
            time_views(tab, one_reduce)


if __name__ == "__main__":
    main()
