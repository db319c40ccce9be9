"""No argument of a wrong type passes in silence, and NumPy's and xarray's forms of the right ones do pass."""

import numpy as np
import pytest
import xarray as xr

import ensemble
import flows
from ensemble.errors import InputError

MASKED = np.ma.array([0.02, 0.06], mask=[False, True])
WRONG = {
    "sample": [{"all": 1}, 5, b"all", [True], [["all"]], []],
    "ells": [[True, False], np.array([False, False, False]), False, {0: 1}, 2.5, b"\0", [[0, 2]], [0, None]],
    "mocks": [np.ones(60, bool), [True] * 60, True, {1: 2}, slice(1, 9), [1.5], b"\1\2", np.ma.array([1], mask=True)],
    "k_range": [
        "01",
        b"\0\1",
        (False, True),
        0.2,
        slice(0, 1),
        (0, 1, 2),
        [(0, 1), (0, 1)],
        MASKED,
        (0, 1j),
        (0, None),
    ],
    "rebin": [True, 2.5, "2", [2], None],
    "wedges": [True, [False, True], {0: 0, 1: 1}, 3, MASKED],
    "drop_first_wedge": ["no", [], 0.0, 2],
    "model": [True, 0, "", {}, [], ensemble.Kaiser, len],
    "priors": [["f_sigma8"], 0, {"f_sigma8": True}, {"f_sigma8": "0.1"}, {"f_sigma8": (0.4, 0.1)}, {1: 0.1}],
    "fixed": [{"f_sigma8": 0.5}, True, 0, [0], [True, False]],
}
WRONG_FOR_REDUCE = WRONG | {"gaussian": ["False", [0]], "diagnose": ["no"], "precision": ["0.05", None, [0.05]]}
WRONG_FOR_EXPLORE = WRONG | {"port": [True, "80", 1.5], "html": [True, 1]}
POLES = xr.DataArray([[2e4, 1e4], [9e3, 4e3]], dims=("ell", "k"), coords={"ell": [0, 2]})
EDGES = [0.05, 0.1, 0.15]


def refused(call, wrong):
    for name, values in wrong.items():
        for value in values:
            with pytest.raises(InputError):
                call(**{name: value})
                pytest.fail(f"{name}={value!r} passed")


def test_reduce(draw, own):
    store = draw(60, kaiser=own)
    refused(lambda **options: ensemble.reduce(store, **options), WRONG_FOR_REDUCE)


def test_explore_needs_no_spectra_to_refuse_them(tmp_path):
    (tmp_path / "empty").mkdir()
    defaults = {"html": tmp_path / "report.html"}

    def explore(**options):
        with pytest.raises(InputError) as raised:
            flows.explore(tmp_path / "empty", **defaults | options)
        if "nothing to report" not in str(raised.value):
            raise raised.value

    refused(explore, WRONG_FOR_EXPLORE)


def test_forecast(linear):
    refused(ensemble.forecast, {"ell_max": [False, "4", 4.5], "beta": [True, "0.3", [0.3]], "fkp": [True, {}]})
    survey = {"model": ensemble.Kaiser(linear, 1.2, 0.47), "volume": 1e9, "nbar": 3e-4, "k_range": (0.02, 0.1)}
    wrong = {"volume": [True, {1e9: 1}], "nbar": [MASKED, 1j], "fkp": [[True], None], "k_range": ["01"], "model": ["x"]}
    refused(lambda **options: ensemble.forecast(4, **survey | options), wrong)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ensemble.wedge_edges(False),
        lambda: ensemble.wedge_edges(4, "uniform", systematic=[1, 2, 3]),
        lambda: ensemble.to_wedges(POLES > 0),
        lambda: ensemble.to_wedges(POLES, [False, True]),
        lambda: ensemble.systematic_poles(4, radius=True, k=0.1),
        lambda: ensemble.systematic_poles(4, radius=780, k="0.1"),
        lambda: ensemble.systematic_poles(4, radius=780, k=0.1, dk=[0.01]),
        lambda: ensemble.systematic_poles(4, radius=780, k=0.1, power={0.1: 1, 0.2: 1}),
        lambda: ensemble.gaussian_covariance(POLES, EDGES, True),
        lambda: ensemble.gaussian_covariance(POLES, dict.fromkeys(EDGES), 1e9),
        lambda: ensemble.gaussian_covariance(POLES * 1j, EDGES, 1e9),
        lambda: ensemble.gaussian_covariance(POLES.assign_coords(ell=[0, 2.5]), EDGES, 1e9),
        lambda: ensemble.plot(ensemble.forecast(4), ["overview"]),
        lambda: ensemble.plot(ensemble.forecast(4), path=True),
    ],
)
def test_the_other_calls(call):
    with pytest.raises(InputError):
        call()


def test_export(draw, tmp_path):
    store = draw()
    defaults = {"result": ensemble.reduce(store), "path": tmp_path / "c.txt"}
    wrong = {"result": [store], "path": [None, 1], "spectra": ["s.zarr", True, store.power, store.isel(mock=[0])]}
    refused(lambda **options: ensemble.export(**defaults | options), wrong)


def test_other_forms_of_the_right_types_pass(draw, own):
    store = draw(kaiser=own)
    plain = {"sample": "all", "ells": [0, 2], "k_range": (0.02, 0.07), "mocks": "1-50", "rebin": 2}
    plain |= {"priors": {"f_sigma8": 0.5}, "fixed": "b1_sigma8"}
    expected = ensemble.reduce(store, **plain)
    forms = {
        "sample": [np.array(["all"]), np.str_("all"), store["sample"], {"all"}],
        "ells": [np.array([0, 2], "u1"), {0, 2}, range(0, 3, 2), store.ell[:2], iter([2, 0]), "0 2"],
        "k_range": [np.array([0.02, 0.07]), (store.k[1], store.k[5]), ("0.02", "0.07"), {None: [0.02, 0.07]}],
        "mocks": [np.arange(1, 51), store.mock[:50], store.indexes["mock"][:50], dict.fromkeys(range(1, 51)).keys()],
        "rebin": [np.int32(2)],
        "drop_first_wedge": [np.False_, 0, None],
        "priors": [{"f_sigma8": np.float32(0.5)}],
        "fixed": [np.array(["b1_sigma8"]), {"b1_sigma8"}],
        "precision": [np.float64(0.05)],
    }
    for name, values in forms.items():
        for value in values:
            xr.testing.assert_identical(ensemble.reduce(store, **plain | {name: value}), expected)
    assert ensemble.reduce(store, ells=np.int64(2), model=False).bins == 8
    xr.testing.assert_identical(ensemble.forecast(np.int64(4), np.float64(0.3)), ensemble.forecast(4, 0.3))
