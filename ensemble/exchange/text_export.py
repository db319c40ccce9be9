"""Exports as text that `numpy.loadtxt` reads, under a header with the warnings, the units and the order of the bins."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ensemble import doubts
from ensemble.exchange.spectrum import SUBTRACTED
from ensemble.patterns import parse_mocks
from ensemble.statistics.assessment import is_fitted
from ensemble.statistics.covariance import PERCIVAL
from ensemble.statistics.curves import curves, effective_redshifts, samples_of
from ensemble.statistics.ownership import TEXT_SEAL

if TYPE_CHECKING:
    import xarray as xr

COLUMNS = ("ell", "wedge", "mu_low", "mu_high", "k", "k_eff", "k_low", "k_high", "modes", "power")
NODES = ("ell_in", "k_in", "k_in_low", "k_in_high")
REMARKS = {"warnings": "Warning: ", "notes": "Note: "}  # the start of their lines
_OWN_MOCK = re.compile(r"^# Power spectrum of mock ([0-9]+)\.$", re.MULTILINE)
_WARNING_OF_ONE = re.compile(r"Mock (?P<mocks>[0-9]+) has a warning: (?P<text>.*)")
_WARNING_OF_SEVERAL = re.compile(r"[0-9]+ mocks \((?P<mocks>[0-9,-]+)\) have a warning like .*?: (?P<text>.*)")


def spectrum_bytes(vector: "xr.Dataset") -> bytes:
    """One row for each bin: its labels, then its power."""
    samples = samples_of(vector)
    names = [name for name in COLUMNS if name in vector.variables]
    sample_column = [samples.index(name) for name in vector["sample"].values]
    table = np.column_stack([sample_column, *(vector[name].values for name in names)])

    header = [f"Power spectrum of {vector.attrs['of']}.", *_remarks(vector), SUBTRACTED]
    shot_noise = vector["shot_noise"].values[0] if "shot_noise" in vector else np.nan
    if len(samples) == 1 and np.isfinite(shot_noise):
        header.append(f"shot noise = {shot_noise}")
    header += [
        *_redshifts(vector),
        "Units: k in h/Mpc, power in (Mpc/h)^3. What is unknown is nan.",
        *_order(vector, "Rows", with_k=False),
        "The sample column counts from 0: " + ", ".join(f"{index} is {name}" for index, name in enumerate(samples)),
        " ".join(["sample", *names]),
    ]
    return _file_bytes(header, table)


def covariance_bytes(vector: "xr.Dataset") -> bytes:
    """The matrix (bin, bin)."""
    if is_fitted(vector):
        title = "Fitted covariance of one mock's power spectrum. It is not a sample covariance."
        usage = [vector.attrs["usage"], "hartlap = 1", vector.attrs["assessment"]]
    else:
        title = f"Covariance of one mock's power spectrum, from n = {vector.attrs['mocks']} mocks."
        usage = ["It is divided by n - 1, and has no Hartlap factor or other correction."]
        usage += [
            f"{name} = {vector.attrs[name]:.6g}" for name in ("fit_parameters", *PERCIVAL) if name in vector.attrs
        ]
    header = [
        title,
        *_remarks(vector),
        *usage,
        *_redshifts(vector),
        "Units: covariance in (Mpc/h)^6, k in h/Mpc.",
        *_order(vector, "Rows and columns"),
    ]
    return _file_bytes(header, vector["covariance"].values)


def window_bytes(vector: "xr.Dataset") -> bytes:
    """The matrix (bin, ell_in and k_in)."""
    header = [
        "Window matrix: a bin's expected power is its row times the true multipoles of its own sample.",
        *_remarks(vector),
        "Units: none for the matrix, k in h/Mpc.",
        *_order(vector, "Rows"),
        "Columns run over ell_in, then k_in, which varies fastest.",
    ]
    header += [f"{name} = {_line(vector[name].values)}" for name in NODES if name in vector.coords]
    window = vector["window"].transpose("bin", "ell_in", "k_in").values
    return _file_bytes(header, window.reshape(len(window), -1))


def without_remarks(text: str) -> str:
    """An export with its warnings and notes blanked, since their words could pass for units or a shot noise."""
    if not text.startswith(TEXT_SEAL + "multipole-ensemble"):
        return text
    return re.sub(rf"^# ({'|'.join(REMARKS.values())}).*", "#", text, flags=re.MULTILINE)


def exported_warnings(text: str) -> tuple[str, ...]:
    """The warnings in an export, each with a name. A mock's file also has those of other mocks, which are left out."""
    if not text.startswith(TEXT_SEAL + "multipole-ensemble"):
        return ()
    own_mock = _OWN_MOCK.search(text)
    kept = []
    for warning in re.findall(rf"^# {REMARKS['warnings']}(.*)", text, re.MULTILINE):
        of_mocks = _WARNING_OF_ONE.match(warning) or _WARNING_OF_SEVERAL.match(warning)
        if own_mock and of_mocks and int(own_mock[1]) not in parse_mocks(of_mocks["mocks"]):
            continue
        message = of_mocks["text"] if of_mocks else warning
        if not doubts.name_of(message):
            message = doubts.doubt("exported", f"Its export said: {message}")
        kept.append(message)
    return tuple(kept)


def _remarks(vector: "xr.Dataset") -> list[str]:
    """The warnings and notes of the reduction."""
    lines = []
    for name, start in REMARKS.items():
        lines += [start + text for text in vector.attrs[name].splitlines()]
    return lines


def _redshifts(vector: "xr.Dataset") -> list[str]:
    return [f"Effective redshift of sample {name}: z_eff = {z}" for name, z in effective_redshifts(vector).items()]


def _order(vector: "xr.Dataset", what: str, with_k: bool = True) -> list[str]:
    """Lines that say which bins belong to each pole or wedge of each sample."""
    angle = "ell" if "ell" in vector.coords else "wedge"
    lines = [f"{what} are {vector.sizes['bin']} bins in the order sample, {angle}, k, with k fastest. Counting from 0:"]
    for curve in curves(vector):
        line = f"  {curve.bins[0]}-{curve.bins[-1]}: sample {curve.sample}, {angle} {curve.number}"
        if curve.mu is not None:
            low, high = curve.mu
            line += f", mu from {low:.8g} to {high:.8g}"
        elif not curve.is_pole and with_k:
            line += "".join(f", {name} = {_line(vector[name].values[curve.bins])}" for name in ("mu_low", "mu_high"))
        if with_k:
            line += f", bin centres k = {_line(vector['k'].values[curve.bins])}"
        lines.append(line)
    return lines


def _line(values: Iterable[float]) -> str:
    """Each number in the fewest digits that read back to the same bits."""
    return " ".join(repr(float(value)).removesuffix(".0") for value in values)


def _file_bytes(header: list[str], table: np.ndarray) -> bytes:
    comments = "\n".join(header).splitlines()  # a line break within a user's name starts another comment
    lines = [f"# {line}" for line in comments] + [_line(row) for row in table]
    return "\n".join([*lines, ""]).encode()
