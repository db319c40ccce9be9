"""Exports as text that `numpy.loadtxt` reads, under a header that states the units and the order of the bins."""

from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ensemble.exchange.spectrum import SUBTRACTED

if TYPE_CHECKING:
    import xarray as xr

COLUMNS = ("ell", "wedge", "mu_low", "mu_high", "k", "k_eff", "k_low", "k_high", "modes", "power")


def write_spectrum(path: Path, vector: "xr.Dataset") -> None:
    samples = list(dict.fromkeys(vector["sample"].values.tolist()))
    names = [name for name in COLUMNS if name in vector.variables]
    table = [[samples.index(name) for name in vector["sample"].values], *(vector[name].values for name in names)]
    header = [f"Power spectrum of {vector.attrs['of']}.", SUBTRACTED]
    if len(samples) == 1 and "shot_noise" in vector and np.isfinite(level := vector["shot_noise"].values[0]):
        header.append(f"shot noise = {level}")
    header += [
        "Units: k in h/Mpc, power in (Mpc/h)^3. What is unknown is nan.",
        *_order(vector, "Rows", with_k=False),
        "The sample column counts from 0: " + ", ".join(f"{index} is {name}" for index, name in enumerate(samples)),
        " ".join(["sample", *names]),
    ]
    _write(path, header, np.array(table).T)


def write_covariance(path: Path, vector: "xr.Dataset") -> None:
    header = [
        f"Covariance of one mock's power spectrum, from n = {vector.attrs['mocks']} mocks.",
        "It is divided by n - 1, and has no Hartlap factor or other correction.",
        "Units: covariance in (Mpc/h)^6, k in h/Mpc.",
        *_order(vector, "Rows and columns"),
    ]
    _write(path, header, vector["covariance"].values)


def write_window(path: Path, vector: "xr.Dataset") -> None:
    header = [
        "Window matrix: a bin's expected power is its row times the true multipoles of its own sample.",
        "Units: none for the matrix, k in h/Mpc.",
        *_order(vector, "Rows"),
        "Columns run over ell_in, then k_in, which varies fastest.",
        *(
            f"{name} = {_line(vector[name].values)}"
            for name in ("ell_in", "k_in", "k_in_low", "k_in_high")
            if name in vector.coords
        ),
    ]
    _write(path, header, vector["window"].transpose("bin", "ell_in", "k_in").values.reshape(vector.sizes["bin"], -1))


def _order(vector: "xr.Dataset", what: str, with_k: bool = True) -> list[str]:
    angle = "ell" if "ell" in vector.coords else "wedge"
    lines = [f"{what} are {vector.sizes['bin']} bins in the order sample, {angle}, k, with k fastest. Counting from 0:"]
    labels = list(zip(vector["sample"].values, vector[angle].values, strict=True))
    for (sample, number), group in groupby(range(len(labels)), labels.__getitem__):
        rows = list(group)
        line = f"  {rows[0]}-{rows[-1]}: sample {sample}, {angle} {number}"
        if angle == "wedge":
            line += f", mu from {vector['mu_low'].values[rows[0]]:.8g} to {vector['mu_high'].values[rows[0]]:.8g}"
        lines.append(line + (f", bin centres k = {_line(vector['k'].values[rows])}" if with_k else ""))
    return lines


def _line(values: Iterable[float]) -> str:
    """Each number in the fewest digits that read back to the same bits."""
    return " ".join(repr(float(value)).removesuffix(".0") for value in values)


def _write(path: Path, header: list[str], table: np.ndarray) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"# {line}\n" for line in "\n".join(header).splitlines())
        file.writelines(_line(row) + "\n" for row in table)
