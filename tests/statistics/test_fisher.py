"""Models, windows, and the corrections of Fisher errors for a finite number of mocks."""

import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import eval_legendre, spherical_jn

from ensemble.errors import InputError
from ensemble.statistics.fisher import ellipse, parameter_covariances
from ensemble.statistics.kaiser import Kaiser, load_linear_power
from ensemble.statistics.models import Derivatives, Model
from ensemble.statistics.reduce import reduce
from ensemble.statistics.wedges import to_wedges

STEPS = ((0, 0.1), (0.1, 0))
FIDUCIAL = {"b1_sigma8": 1.2, "f_sigma8": 0.47}


@pytest.fixture
def kaiser(linear):
    """The multipoles by quadrature, with sigma8 integrated apart from the product."""
    q, power = linear
    variance = np.trapezoid(q**2 * power * (3 * spherical_jn(1, 8 * q) / (8 * q)) ** 2, q) / (2 * np.pi**2)

    def poles(k, ell, b1_sigma8, f_sigma8, other=None):
        def integrand(mu):
            return (b1_sigma8 + f_sigma8 * mu**2) * ((other or b1_sigma8) + f_sigma8 * mu**2) * eval_legendre(ell, mu)

        return (2 * ell + 1) / 2 * quad(integrand, -1, 1)[0] * np.interp(k, q, power) / variance

    return poles


def with_window(store, ell_in=(0, 2, 4)):
    """A smoothing in k that also mixes poles, differently for each sample."""
    k_in = np.linspace(0.001, 0.13, 60)
    smoothing = np.exp(-(((store.k.values[:, None] - k_in) / 0.008) ** 2))
    mixing = np.random.default_rng(1).uniform(0, 0.2, (store.sizes["sample"], store.sizes["ell"], len(ell_in)))
    mixing += store.ell.values[:, None] == np.array(ell_in)
    window = np.einsum("sle,kq->slkeq", mixing, smoothing / smoothing.sum(axis=1, keepdims=True))
    store = store.assign(window=(("sample", "ell", "k", "ell_in", "k_in"), window))
    return store.assign_coords(ell_in=list(ell_in), k_in=k_in)


@pytest.mark.parametrize("priors", [(np.inf, np.inf), (0.3, np.inf), (1e-4, np.inf)])
def test_errors_are_unbiased_and_fit_errors_match_actual_fits(priors):
    n, d, trials, priors = 80, 30, 3000, np.array(priors)
    random = np.random.default_rng(2)
    slopes, prior = random.normal(size=(2, d)) + 0.7, np.diag(priors**-2.0)
    mocks = random.normal(size=(trials, n, d))
    mocks -= mocks.mean(axis=1, keepdims=True)
    weights = slopes @ np.linalg.inv(mocks.mT @ mocks / (n - 1))
    found = np.array([parameter_covariances(each @ slopes.T, priors, n, d) for each in weights])
    errors, fit_errors = np.diagonal(found.mean(axis=0), axis1=1, axis2=2)
    np.testing.assert_allclose(errors, np.diag(np.linalg.inv(slopes @ slopes.T + prior)), rtol=0.012)
    weights *= (n - d + 1) / (n - 1)
    pulls = weights @ random.normal(size=(trials, d, 10)) + random.normal(size=(trials, 2, 10)) / priors[:, None]
    fits = np.linalg.solve(weights @ slopes.T + prior, pulls)
    np.testing.assert_allclose(fit_errors, fits.var(axis=(0, 2)), rtol=0.04)
    assert fit_errors[1] > 1.5 * errors[1]


@pytest.mark.parametrize(("n", "d", "p"), [(29, 24, 2), (15, 10, 1), (17, 12, 5), (8, 3, 3), (30, 15, 2), (100, 24, 2)])
def test_fit_errors_match_simulated_fits_down_to_the_fewest_mocks(n, d, p):
    """Each trial draws its own mocks, and fits fresh data with their covariance. The true one is the identity."""
    random = np.random.default_rng(5)
    slopes = random.normal(size=(p, d))
    fits, claimed = [], []
    for _ in range(12):
        mocks = random.normal(size=(1000, n, d))
        mocks -= mocks.mean(axis=1, keepdims=True)
        weights = slopes @ np.linalg.inv(mocks.mT @ mocks / (n - 1))
        information = weights @ slopes.T
        fits.append(np.linalg.solve(information, weights @ random.normal(size=(1000, d, 10))))
        claimed += [parameter_covariances(each, np.full(p, np.inf), n, d)[1] for each in information[:400]]
    scatter = np.concatenate(fits).std(axis=(0, 2))
    np.testing.assert_allclose(np.sqrt(np.diag(np.mean(claimed, axis=0))), scatter, rtol=0.02)


def test_kaiser_errors_follow_the_formulas(draw, linear, kaiser):
    store = draw(60, ells=(0, 1, 2, 4, 6), bins=5)
    result = reduce(store, model=Kaiser(linear, 1.2, 0.47))
    numeric = reduce(store, model=Model(kaiser, FIDUCIAL))
    np.testing.assert_allclose(result.derivatives, numeric.derivatives, rtol=1e-4, atol=1e-6)
    slopes, n, d = result.derivatives.values, 60, 25
    raw = np.linalg.inv(slopes @ np.linalg.solve(np.cov(store.power.values.reshape(n, d).T), slopes.T))
    np.testing.assert_allclose(result.errors**2, np.diag(raw) * (n - 1) / (n - d + 1))
    np.testing.assert_allclose(result.fit_errors**2, result.errors**2 * (n - 2) / (n - d))


def test_all_wedges_hold_the_information_of_the_poles(draw, own):
    store = draw(kaiser=own)
    np.testing.assert_allclose(reduce(store, wedges="nonuniform").errors, reduce(store).errors)
    assert (reduce(store, wedges="nonuniform", drop_first_wedge=True).errors > reduce(store).errors).all()
    assert "errors" not in reduce(store, model=False)


def test_priors_and_fixed_parameters(draw, own):
    store = draw(40, kaiser=own)
    fixed, tight = reduce(store, fixed="b1_sigma8"), reduce(store, priors={"b1_sigma8": 1e-7})
    assert fixed.parameter.values.tolist() == ["f_sigma8"]
    np.testing.assert_allclose(tight.errors, [1e-7, fixed.errors[0]], rtol=1e-5)
    np.testing.assert_allclose(tight.fit_errors[1], fixed.fit_errors[0], rtol=1e-5)
    for options, message in [
        ({"fixed": ["b1"]}, "It has b1_sigma8, f_sigma8"),
        ({"fixed": list(FIDUCIAL)}, "at least one free"),
        ({"priors": {"f_sigma8": 0}}, "positive width"),
        ({"priors": {"f_sigma8": 1}, "fixed": "f_sigma8"}, "keep one"),
    ]:
        with pytest.raises(InputError, match=message):
            reduce(store, **options)


def test_the_monopole_alone_is_degenerate(draw, own):
    store = draw(kaiser=own)
    assert "cannot constrain b1_sigma8 and f_sigma8 together" in reduce(store, ells=[0]).remedy
    with pytest.raises(InputError, match="cannot constrain"):
        reduce(store, ells=[0], model=Kaiser())
    assert reduce(store, ells=[0], priors={"f_sigma8": 0.1}).errors[1] == pytest.approx(0.1)


def test_tracers_have_their_own_bias_and_cross_spectra_both(draw, own, kaiser):
    by_sample = {"a": own, "b": own | {"b1_sigma8": 0.8}}
    store = draw(samples=("a", "b", "a*b"), kaiser=by_sample)

    def function(k, ell, sample, a, b, f):
        biases = [{"a": a, "b": b}[name] for name in sample.split("*")]
        return kaiser(k, ell, biases[0], f, biases[-1])

    result = reduce(store)
    assert result.parameter.values.tolist() == ["b1_sigma8[a]", "b1_sigma8[b]", "f_sigma8"]
    expected = reduce(store, model=Model(function, {"a": 1.2, "b": 0.8, "f": 0.47}))
    np.testing.assert_allclose(result.errors, expected.errors, rtol=1e-4)
    assert reduce(store, fixed="b1_sigma8").parameter.values.tolist() == ["f_sigma8"]
    assert "share one b1_sigma8 and one f_sigma8" in reduce(store, model=Kaiser(b1_sigma8=1)).notes
    with pytest.raises(InputError, match="keyword `sample`"):
        reduce(store, model=Model(kaiser, FIDUCIAL))
    with pytest.raises(InputError, match="no value for sample b"):
        reduce(store, model=Kaiser(b1_sigma8={"a": 1}))


def test_the_window_goes_through_caps_rebinning_and_wedges(draw, own, kaiser):
    store = with_window(draw(samples=("n", "s"), kaiser=own))
    result = reduce(store, sample="n+s", rebin=2, wedges="nonuniform", drop_first_wedge=True)
    share = (store.norm / store.norm.sum("sample")).mean("mock")
    merged = (store.window * store.modes).coarsen(k=2).sum() / store.modes.coarsen(k=2).sum()
    window = to_wedges((merged * share).sum("sample")).values[1:].reshape(8, 3, 60)
    np.testing.assert_allclose(result.window, window, atol=1e-14)
    k_in = store.k_in.values
    slope = [(kaiser(k_in, ell, 1.2, 0.48) - kaiser(k_in, ell, 1.2, 0.46)) / 0.02 for ell in (0, 2, 4)]
    np.testing.assert_allclose(result.derivatives[1], np.einsum("beq,eq->b", window, slope), rtol=1e-4)
    np.testing.assert_allclose(result.response, window.sum(axis=2) @ [1 / 2, -5 / 4, 27 / 16])
    assert result.windowed
    assert "goes through the store's window" in result.notes


def test_a_missing_window_is_said(draw, own):
    store = draw(samples=("n", "s"), kaiser=own, geometry={"n": {"los": None}, "s": {"los": None}})
    assert "neglect the survey's window; `ensemble window" in reduce(store).notes
    store = with_window(store, ell_in=(0, 2))
    assert "response to a systematic neglects the window" in reduce(store, wedges="uniform").notes
    store.window[1] = np.nan
    assert "neglect the window of s," in reduce(store).notes
    assert not reduce(store).windowed


def test_a_table_of_derivatives(draw, own, kaiser, tmp_path):
    def table(k, ells=(4, 2, 0), header="# k [h/Mpc]  f  ell  b"):
        rows = [
            np.column_stack([k, *np.broadcast_arrays(f, ell, b)])
            for ell in ells
            for f, b in [
                [(kaiser(k, ell, 1.2 + x, 0.47 + y) - kaiser(k, ell, 1.2 - x, 0.47 - y)) / 0.2 for x, y in STEPS]
            ]
        ]
        np.savetxt(tmp_path / "slopes.txt", np.vstack(rows), header=header, comments="")
        return Derivatives(tmp_path / "slopes.txt")

    for store in (draw(kaiser=own), with_window(draw(kaiser=own))):
        result = reduce(store, model=table(np.linspace(0.001, 0.12, 400)))
        assert result.parameter.values.tolist() == ["f", "b"]
        np.testing.assert_allclose(result.errors[::-1], reduce(store).errors, rtol=1e-3)
    with pytest.raises(InputError, match="which the window needs"):
        reduce(store, model=table(np.linspace(0.015, 0.086, 50)))
    with pytest.raises(InputError, match=r"no value at k = 0\.0552 to 0\.0852"):
        reduce(draw(), model=table(np.linspace(0.01, 0.05, 50)))
    with pytest.raises(InputError, match="no rows for ell = 4"):
        reduce(draw(), model=table(np.linspace(0.01, 0.1, 5), ells=(0, 2)))
    with pytest.raises(InputError, match="needs a header"):
        reduce(draw(), model=table(np.linspace(0.01, 0.1, 5), header="k f ell"))
    with pytest.raises(InputError, match="SAMPLE=FILE"):
        reduce(draw(samples=("a", "b")), model=table(np.linspace(0.01, 0.1, 5)))


def test_bad_linear_power_is_refused(draw, linear, own):
    k, power = linear
    np.testing.assert_array_equal(load_linear_power((k[::-1], power[::-1])).shape, load_linear_power(linear).shape)
    for table, message in [
        ((k[k < 0.3], power[k < 0.3]), "too short to integrate sigma8"),
        ((k[k > 0.03], power[k > 0.03]), "too short to integrate sigma8"),
        ((power, k), "Swap them"),
        ((np.log(k), np.log(power)), "not logarithms"),
        ((k, power, power), "two columns, not 3"),
        ((np.tile(k, 2), np.append(power, power / 2)), "two values"),
    ]:
        with pytest.raises(InputError, match=message):
            load_linear_power(table)
    store = draw()
    store.attrs["kaiser"] = json.dumps({"all": own})
    with pytest.raises(InputError, match="has no value at k"):
        reduce(store.assign(k_eff=store.k_eff * 1000), model=Kaiser())


def test_an_ellipse_holds_its_probability():
    covariance = np.array([[2, -1.2], [-1.2, 1]])
    points = ellipse(covariance, 0.9545)
    np.testing.assert_allclose((points * np.linalg.solve(covariance, points)).sum(axis=0), 6.18, rtol=1e-3)
