"""Reduce a store in a script: its covariance, Fisher errors for Kaiser and for a model of your own, and a figure."""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import ensemble


def power_law(k: np.ndarray, ell: int, amplitude: float, slope: float, beta: float) -> np.ndarray:
    """Your own model: the multipoles of amplitude (k / 0.1)^slope (1 + beta mu^2)^2."""
    angular = {0: 1 + 2 / 3 * beta + beta**2 / 5, 2: 4 / 3 * beta + 4 / 7 * beta**2, 4: 8 / 35 * beta**2}
    return angular.get(ell, 0.0) * amplitude * (k / 0.1) ** slope


def show_errors(title: str, result: xr.Dataset) -> None:
    """Print a row for each parameter."""
    table = result[["fiducial", "errors", "fit_errors"]].to_dataframe()
    print(f"\n{title}")
    print(table.to_string(float_format="{:.4g}".format))


def main(store: Path, k_range: tuple[float, float], figure: Path) -> None:
    spectra = ensemble.open_store(store)
    ells = [ell for ell in (0, 2, 4) if ell in spectra["ell"]]
    choice = {"sample": str(spectra["sample"].values[0]), "ells": ells, "k_range": k_range}

    result = ensemble.reduce(spectra, **choice, model=False)
    print(f"Sample {choice['sample']}: {result.attrs['mocks']} mocks give a covariance of {result.attrs['bins']} bins.")
    print(f"Its correlation matrix has a condition number of {result['correlation_condition_number']:.3g}.")

    # A generated campaign knows its Kaiser model. For others, give ensemble.Kaiser("pk.txt", 1.2, 0.47).
    if "kaiser" in spectra.attrs:
        kaiser = ensemble.reduce(spectra, **choice, model=ensemble.Kaiser())
        show_errors("Kaiser", kaiser)

    model = ensemble.Model(power_law, {"amplitude": 1.3e4, "slope": -1.0, "beta": 0.38})
    own = ensemble.reduce(spectra, **choice, model=model, priors={"slope": 0.1})
    show_errors("A power law, with a prior of 0.1 on its slope", own)

    ensemble.plot(result, path=figure)
    print(f"\nWrote {figure}")


if __name__ == "__main__":
    demo = Path(__file__).with_name("demo.zarr")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", nargs="?", type=Path, default=demo, help="default: the one that `make demo` writes")
    parser.add_argument("--k-range", nargs=2, type=float, default=(0.02, 0.1), metavar=("MIN", "MAX"), help="in h/Mpc")
    parser.add_argument("--figure", type=Path, default="reduction.png", help="default: reduction.png")
    options = parser.parse_args()
    try:
        main(options.store, options.k_range, options.figure)
    except ensemble.InputError as error:
        parser.error(str(error))
