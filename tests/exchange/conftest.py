import json
import os

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from flows.cli import main


class Files:
    """One spectrum for each mock, written in the layout of each code. `power` is free of shot noise."""

    edges = np.arange(6) * 0.02
    k, modes = edges[:-1] + 0.01, np.array([0, 18, 62, 98, 210])
    k_eff, ells = k + 0.002, (0, 1, 2)

    def __init__(self, folder):
        self.folder = folder

    def power(self, mock):
        return np.random.default_rng(mock).normal(5000, 900, (3, 5)).round(2)

    def raw(self, mock, shot_noise=0):
        """Complex poles, with rubbish in the part that is not used."""
        p0, p1, p2 = self.power(mock)
        return np.array([p0 + shot_noise + 3j, 7 + 1j * p1, p2 - 5j])

    def text(self, name, header, *columns):
        rows = [" ".join(format(value, ".10e") for value in row) for row in zip(*columns, strict=True)]
        (self.folder / name).write_text("\n".join([*header, *rows, ""]))

    def table(self, mock):
        self.text(f"pk_{mock}.txt", ["# A title 7", "# k modes P0 P1 P2"], self.k, self.modes, *self.power(mock))

    def pypower(self, mock, shot_noise=0):
        header = ["# sum_data_weights1 = 1e+01", "# sum_randoms_weights1 = 5.0e+02", "# los = None"]
        header += ["# shotnoise = 4.0e+02", "# wnorm = 2.5e+00", "# nmodes kmid kavg P0(k) P1(k) P2(k)"]
        self.text(f"pk_{mock}.txt", header, self.modes, self.k, self.k_eff, *self.raw(mock, shot_noise))

    def powspec(self, mock):
        header = ["# Data catalog: 9 objects, total weight: 10", "# Random catalog: 400 objects, total weight: 500"]
        header += ["# Shot noise: 400 , normalisation: 2.5 "]
        header += ["# kcen(1) kmin(2) kmax(3) kavg(4) nmod(5) P_0(6) P_1(7) P_2(8)"]
        bins = self.k, self.edges[:-1], self.edges[1:], self.k_eff, self.modes
        self.text(f"pk_{mock}.txt", header, *bins, *self.power(mock))

    def triumvirate(self, mock):
        for ell, raw in enumerate(self.raw(mock)):
            shot = np.full(5, 400 + 0j) if ell == 0 else np.arange(5) * (1 + 2j)
            names = [f"{part}{{pk{ell}_{kind}}}" for kind in ("raw", "shot") for part in ("Re", "Im")]
            labels = ", ".join(f"[{index}] {name}" for index, name in enumerate(["k_cen", "k_eff", "nmodes", *names]))
            header = ["# Normalisation factor: 4.0e-01 (particle)", f"# {labels}"]
            parts = (raw + shot).real, (raw + shot).imag, shot.real, shot.imag
            self.text(f"pk_{mock}.{ell}.txt", header, self.k, self.k_eff, self.modes, *parts)

    def beutler(self, mock):
        header = ["### header ###", "Lx = 1 Ly = 2 Lz = 3", "SN(data) = 390", "SN(data+ran) = 400", "### header ###"]
        poles = [column for pole in [*self.power(mock), self.k, self.k] for column in (pole, np.ones(5))]
        self.text(f"pk_{mock}.txt", header, self.k, self.k_eff, *poles, self.modes)

    def nbodykit(self, mock):
        poles = [[{"__complex__": [p.real, p.imag]} for p in row] for row in self.raw(mock, 400).T]
        rows = [[k, *row, int(n)] for k, row, n in zip([np.nan, *self.k_eff[1:]], poles, self.modes, strict=True)]
        dtype = [["k", "<f8"], *([f"power_{ell}", "<c8"] for ell in self.ells), ["modes", "<i8"]]
        edges = {"__dtype__": "<f8", "__shape__": [6], "__data__": self.edges.tolist()}
        binned = {"dims": ["k"], "edges": [edges], "data": {"__dtype__": dtype, "__shape__": [5], "__data__": rows}}
        attrs = {"shotnoise": 400, "randoms.norm": 2.5, "alpha": 0.02}
        (self.folder / f"pk_{mock}.json").write_text(json.dumps({"poles": binned, "attrs": attrs}))

    def lsstypes(self, mock):
        with h5py.File(self.folder / f"pk_{mock}.h5", "w") as file:
            file.update({"name": "mesh2_spectrum_poles", "labels_names": "ells", "labels_values": ["2", "0", "1"]})
            for ell, value in enumerate(self.power(mock) * [[1], [-1], [1]]):  # jax-power's sign
                pole = {
                    "value": value,
                    "volume": self.modes * 1e-7,
                    "k": self.k_eff,
                    "k_edges": np.c_[self.edges[:-1], self.edges[1:]],
                }
                pole |= {"nmodes": self.modes, "norm": np.full(5, 2.5), "num_shotnoise": np.full(5, 1000 * (ell == 0))}
                file.create_group(str(ell)).update(pole)


@pytest.fixture
def files(tmp_path, monkeypatch):
    folder = tmp_path / "my [old] spectra"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return Files(folder)


@pytest.fixture
def ensemble():
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
