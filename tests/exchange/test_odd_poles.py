"""The sign of odd poles in lsstypes files, against sums over objects with no mesh."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.special import eval_legendre

from ensemble import EnsembleWarning, Mesh, Spectrum, export, import_spectra, multipoles, open_store, reduce
from ensemble.exchange import odd_poles
from ensemble.store.layout import Record, StoreAxes
from ensemble.store.writer import Writer
from tests.support import direct

pytestmark = pytest.mark.usefixtures("files")
ELLS, EDGES, MODES, K = (0, 1, 2, 3), np.array([0.01, 0.02, 0.03]), [600, 1700], [0.016, 0.026]
POWER = np.random.default_rng(0).normal(5000, 500, (20, 1, 4, 2))
SIGNS = np.repeat([1, -1, 1, -1], 2)


def write_store(power, path="s.zarr"):
    with Writer(path) as store:
        store.create(StoreAxes(["all"], ELLS, EDGES, MODES, K), range(len(power)), {})
        store.write(Record(mock, own, [100], [1], [0.1], (), 1.0) for mock, own in enumerate(power))


def write_poles(path, poles, attrs=(), **more):
    with h5py.File(path, "w") as file:
        file.update({"name": "mesh2_spectrum_poles", "labels_names": "ells", "labels_values": list(map(str, ELLS))})
        file.attrs.update(attrs)
        for ell, value in zip(ELLS, poles, strict=True):
            pole = {"value": value, "k": K, "nmodes": MODES, "norm": [1, 1], "num_shotnoise": [0, 0]}
            file.create_group(str(ell)).update(pole | more)


def poles_in(group):
    return np.array([group[f"{ell}/value"][()] for ell in ELLS])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Too few mocks")
def test_files_hold_jaxpowers_sum_and_stores_ours():
    data, randoms = direct.patch(400, 1, clumps=60), direct.patch(1500, 2)
    spectrum = Spectrum(0.03, 0.01, k_min=0.01, ells=ELLS)
    ours = multipoles(data, randoms, spectrum=spectrum, mesh=Mesh(1800, (-600, 250, 400), 96))

    # jax-power's estimator: (2l + 1) Im <conj F_l F_0> / I, with F the sum of w exp(-ik.r).
    (position, w), _ = direct.fkp_field(data, randoms)
    k, bins = direct.lattice([1800] * 3, EDGES)
    waves = np.exp(-1j * k @ position.T) * w
    mu = k @ position.T / np.outer(np.linalg.norm(k, axis=1), np.linalg.norm(position, axis=1))
    theirs = ours["power"].values.copy()
    for ell in (1, 3):
        products = (waves * eval_legendre(ell, mu)).sum(axis=1).conj() * waves.sum(axis=1)
        theirs[ell] = (2 * ell + 1) * np.bincount(bins, products.imag) / np.bincount(bins) / float(ours["norm"])
    tolerance = 0.02 * np.abs(theirs[1::2]).max()

    write_store(ours["power"].values[None, None])
    export(reduce("s.zarr"), "ours_{mock}.h5")
    with h5py.File("ours_0.h5") as file:
        np.testing.assert_allclose(poles_in(file), theirs, atol=tolerance)
    write_poles("theirs_0.h5", theirs, volume=[1e-5, 3e-5])
    import_spectra("theirs_{mock}.h5", "theirs.zarr")
    np.testing.assert_allclose(open_store("theirs.zarr")["power"][0, 0], ours["power"], atol=tolerance)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ensemble.errors.EnsembleWarning")
def test_all_files_of_an_export_share_the_sign():
    window = np.random.default_rng(1).random((1, 4, 2, 2, 3))
    coords = {"ell_in": [0, 2], "k_in": [0.01, 0.02, 0.03]}
    write_store(POWER)
    with Writer("s.zarr") as store:
        store.write_window(xr.Dataset({"window": (("sample", "ell", "k", "ell_in", "k_in"), window)}, coords))
    result = reduce("s.zarr")
    result = result.assign(
        observed=result["mean"] + 7, observed_window=2 * result["window"], observed_z_eff=("bin", np.full(8, 0.5))
    )
    export(result, "e.h5")
    export(result, "e.txt")
    export(result, "pk_{mock}.h5")

    mocks = []
    for mock in range(20):
        with h5py.File(f"pk_{mock}.h5") as file:
            mocks.append(poles_in(file).ravel())
    np.testing.assert_array_equal(mocks, POWER.reshape(20, 8) * SIGNS)
    mean = POWER.mean(axis=0).ravel()
    matrices = {"": np.cov(np.transpose(mocks)), "_window": SIGNS[:, None] * window.reshape(8, 6)}
    matrices |= {"_likelihood": matrices[""], "_observed_window": 2 * matrices["_window"]}
    for part, expected in matrices.items():
        with h5py.File(f"e{part}.h5") as file:
            np.testing.assert_allclose(file["value"], expected)
    for part, expected in {"mean": mean, "observed": mean + 7}.items():
        with h5py.File(f"e_{part}.h5") as file:
            np.testing.assert_allclose(poles_in(file).ravel(), SIGNS * expected)
    np.testing.assert_allclose(np.loadtxt("e.txt"), np.cov(POWER.reshape(20, 8).T))

    import_spectra("pk_{mock}.h5", "back.zarr")
    np.testing.assert_array_equal(open_store("back.zarr")["power"], POWER)
    with h5py.File("e_observed_window.h5") as file:
        assert [file[f"observable/{ell}"].attrs["zeff"] for ell in ELLS] == [0.5] * 4


@pytest.mark.parametrize(
    ("factor", "traits", "sign", "said"),
    [
        (1, {"volume": [1.0, 2.0]}, -1, "have jax-power's sign"),
        (1j, {"volume": [1.0, 2.0]}, -1, "have jax-power's sign"),
        (1, {}, -1, "do not say which code"),
        (1j, {}, 1, "from pypower"),
        (1, {"attrs": {"written_by": "multipole-ensemble export, checksum 0123abcd"}}, 1, "older version"),
    ],
)
def test_a_file_tells_whose_sign_it_has(factor, traits, sign, said):
    write_poles("pk_0.h5", POWER[0, 0] * [[1], [factor], [1], [factor]], **traits)
    (note,) = import_spectra("pk_{mock}.h5", "s.zarr")["assumed"]
    assert said in note
    np.testing.assert_array_equal(open_store("s.zarr")["power"][0, 0], POWER[0, 0] * [[1], [sign], [1], [sign]])


def test_a_store_imported_without_conversion_goes_on_without(monkeypatch):
    for mock in range(3):
        write_poles(f"pk_{mock}.h5", POWER[mock, 0], volume=[1.0, 2.0])
    with monkeypatch.context() as older:
        older.setattr(odd_poles, "with_our_sign", lambda spectrum, group: spectrum)
        import_spectra("pk_{mock}.h5", "s.zarr", mocks="0-1")
    with pytest.warns(EnsembleWarning, match="import all mocks into a new store"):
        import_spectra("pk_{mock}.h5", "s.zarr")
    np.testing.assert_array_equal(open_store("s.zarr")["power"], POWER[:3])
    with pytest.warns(EnsembleWarning) as caught:
        export(reduce("s.zarr"), "out/{mock}.h5", "s.zarr")
    assert odd_poles.UNCONVERTED in [str(warning.message) for warning in caught]
    with h5py.File(Path("out/2.h5")) as file:
        np.testing.assert_array_equal(poles_in(file), POWER[2, 0])
