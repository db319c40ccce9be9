import warnings

import numpy as np
import pytest
import xarray as xr

from ensemble.digests import Input
from ensemble.store.geometry import Geometry
from ensemble.store.layout import Record, StoreAxes
from ensemble.store.writer import Writer


class Mocks:
    """A campaign whose every number follows from the mock's, so that any store can be checked."""

    modes = np.array([[0, 6, 18, 42], [2, 8, 20, 44]])
    axes = StoreAxes(("north", "süd"), (0, 2, 4), np.arange(5) * 0.025, modes, np.where(modes, modes / 500, np.nan))
    settings = {"mesh.size": (64, 64, 64), "data.weight": "W"}  # noqa: RUF012
    box = Geometry((1e3, 1e3, 1e3), (0.0, 0.0, 0.0), (64, 64, 64), los="z", volume=1e9)

    @staticmethod
    def power(mock):
        return np.arange(24.0).reshape(2, 3, 4) * (mock + 1) / 7

    @staticmethod
    def inputs(mock):
        return (Input(f"galaxies_{mock}.fits", f"{mock:032x}", 1000, 1, 2),)

    def record(self, mock, notes=()):
        return Record(
            mock=mock,
            power=self.power(mock),
            shot_noise=np.array([0, mock]),
            norm=np.array([1, 2]),
            alpha=np.array([0.5, 0.25]),
            data_weight=np.array([100, 200 + mock / 1e4]),
            sources=(f"galaxies_{mock}.fits", "randoms.fits"),
            seconds=mock + 0.5,
            notes=notes,
            inputs=self.inputs(mock),
        )

    def make(self, path, mocks, done):
        with Writer(path) as store:
            store.create(self.axes, mocks, self.settings, geometry={"north": self.box})
            store.write(map(self.record, done))
        return path

    def done(self, spectra, rest_is_nan=True):
        """The mocks that are done, once their numbers are seen to be right."""
        done = spectra["done"].values.all(axis=1)
        mocks = spectra["mock"].values[done].tolist()
        power = spectra["power"].values[done]
        shot_noise = spectra["shot_noise"].values[done]
        for row, mock in enumerate(mocks):
            assert np.array_equal(power[row], self.power(mock))
            assert shot_noise[row].tolist() == [0, mock]
        assert not rest_is_nan or np.isnan(spectra["power"].values[~done]).all()
        assert np.array_equal(spectra["modes"], self.modes)
        return sorted(mocks)

    @staticmethod
    def plain(path):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return xr.open_zarr(path, chunks=None).load()

    @staticmethod
    def window(value, nodes=5):
        k = np.arange(nodes) + 0.5
        return xr.Dataset(
            {"window": (("sample", "ell", "k", "ell_in", "k_in"), np.full((2, 3, 4, 2, nodes), value))},
            {"ell_in": [0, 2], "k_in": k, "k_in_low": ("k_in", k - 0.5), "k_in_high": ("k_in", k + 0.5)},
        )


@pytest.fixture
def mocks():
    return Mocks()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my spectra.zarr"


@pytest.fixture
def snapshot():
    return lambda root: {file: file.read_bytes() for file in root.rglob("*") if file.is_file()}
