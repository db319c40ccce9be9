"""Gaussian theory, with the window and without, against nearly Gaussian cut skies of two tracers.

python benchmarks/gaussian.py FOLDER [--mocks 1000]
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import ensemble
import flows

CAMPAIGN = """
store = "gaussian.zarr"
[data]
generator = "lognormal"
mocks = "1-{mocks}"
[generator]
seed = 7
ra = [140, 185]
dec = [-5, 25]
z = [0.3, 0.5]
cell = {cell}
padding = 250
growth_rate = 0.3
p0 = 1000
[samples.a]
generator.bias = 0.5
generator.nbar = [[0.3, 1e-4], [0.4, 6e-4], [0.5, 1e-4]]
[samples.b]
generator.bias = 0.3
generator.nbar = 1.5e-4
[spectrum]
ells = {ells}
k_min = 0.01
k_max = {k_max}
dk = 0.005
cross = [["a", "b"]]
"""


def measured(folder: Path, mocks: int, k_max: float = 0.1, ells: tuple[int, ...] = (0, 1, 2, 3, 4)) -> xr.Dataset:
    """The store, with its window."""
    folder.mkdir(parents=True, exist_ok=True)
    campaign = folder / "gaussian.toml"
    campaign.write_text(CAMPAIGN.format(mocks=mocks, k_max=k_max, cell=2.5 / k_max, ells=list(ells)))
    flows.run(campaign, progress=False)
    flows.window(campaign, progress=False)
    return ensemble.open_store(folder / "gaussian.zarr")


def against_theory(store: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Above k = 0.03: the mocks' scatter over theory's (sample, ell, k), and their correlations less theory's."""
    result = ensemble.reduce(store, k_range=(0.03, 1), gaussian=True, model=False)
    theory = result["gaussian_covariance"].values
    sigma = np.sqrt(np.diag(theory))
    ratio = np.sqrt(np.diag(result["covariance"])) / sigma
    excess = result["correlation"].values - theory / np.outer(sigma, sigma)
    return ratio.reshape(store.sizes["sample"], store.sizes["ell"], -1), excess


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--mocks", type=int, default=1000)
    options = parser.parse_args()
    store = measured(options.folder, options.mocks)
    ratio, excess = against_theory(store)
    without, _ = against_theory(store.drop_vars("pair_density"))
    print(f"Scatter over theory. One bin's noise is {(2 * options.mocks) ** -0.5:.3f}.")
    print("sample ell   mean lowest highest   mean without the window")
    for row, sample in enumerate(store["sample"].values):
        for column, ell in enumerate(store["ell"].values):
            own = ratio[row, column]
            figures = f"{own.mean():6.3f} {own.min():6.3f} {own.max():7.3f} {without[row, column].mean():6.3f}"
            print(f"{sample:6} {ell:3} {figures}")
    print(f"Correlations differ by {excess.std():.3f} rms, where noise gives {options.mocks**-0.5:.3f}.")


if __name__ == "__main__":
    main()
