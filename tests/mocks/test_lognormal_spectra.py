"""The generator's spectra, by plain sums over its objects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft
from scipy.special import eval_legendre

from ensemble.errors import InputError
from ensemble.mocks.lognormal import Lognormal
from ensemble.mocks.regions import Box, CutSky
from ensemble.mocks.settings import Clustering

SIDE, STEPS = 400.0, np.arange(-7, 8)
K = np.stack(np.meshgrid(STEPS, STEPS, STEPS, indexing="ij"), axis=-1) * 2 * np.pi / SIDE
LENGTH = np.linalg.norm(K, axis=-1)
BOX = Lognormal(Box((SIDE,) * 3, "y", 1e-4), cell=25)  # Nyquist is eight steps
MU = K[..., 1] / np.maximum(LENGTH, 1e-9)
SHELLS = [(low < LENGTH) & (high >= LENGTH) for low, high in [(0.01, 0.06), (0.06, 0.09), (0.09, 0.11)]]


def kaiser(source, k, mu):
    table, power, b1_sigma8, f_sigma8 = source.kaiser()
    sigma8 = b1_sigma8 / source.clustering.bias
    return (b1_sigma8 + f_sigma8 * mu**2) ** 2 * np.interp(k, table, power) / sigma8**2


def modes(source, mock):
    """sum exp(-i k.r) / sqrt(nbar^2 V) on K, and the shot noise."""
    (piece,) = source.pieces(mock)
    powers = np.exp(-2j * np.pi / SIDE * piece.position.T[:, None]).astype(np.complex64).repeat(7, axis=1).cumprod(1)
    x, y, z = np.concatenate([powers[:, ::-1].conj(), np.ones_like(powers[:, :1]), powers], axis=1)
    norm = piece.nbar**2 * SIDE**3
    return ((x[:, None] * y).reshape(225, -1) @ z.T).reshape(LENGTH.shape) / norm**0.5, len(piece.position) / norm


def poles(power):
    return [(2 * ell + 1) * (power * eval_legendre(ell, MU))[shell].mean() for ell in (0, 2, 4) for shell in SHELLS]


def pulls(measured, expected):
    return (np.mean(measured, axis=0) - expected) / np.std(measured, axis=0) * len(measured) ** 0.5


def test_box_multipoles_are_kaisers():
    measured = [poles(abs(field) ** 2 - noise) for field, noise in (modes(BOX, mock) for mock in range(150))]
    assert np.abs(pulls(measured, poles(kaiser(BOX, LENGTH, MU)))).max() < 3.3
    assert np.abs(pulls(measured, poles(kaiser(BOX, LENGTH, 0 * MU + 0.6)))).max() > 10


def test_bias_zero_is_unclustered():
    source = replace(BOX, clustering=Clustering(bias=0))
    measured = [poles(abs(field) ** 2 - noise) for field, noise in (modes(source, mock) for mock in range(40))]
    assert np.abs(pulls(measured, 0)).max() < 3.3
    assert source.kaiser()[2:] == (0, 0)


def test_two_samples_share_matter_and_not_shot_noise():
    faint = replace(BOX, clustering=Clustering(bias=1.2), name="faint")
    measured = [poles((modes(BOX, mock)[0] * modes(faint, mock)[0].conj()).real) for mock in range(80)]
    expected = poles(BOX.expected_power(K, faint))
    assert np.abs(pulls(measured, expected)).max() < 3.3
    assert expected[:6] == pytest.approx(poles((kaiser(BOX, LENGTH, MU) * kaiser(faint, LENGTH, MU)) ** 0.5)[:6], 0.04)
    with pytest.raises(InputError, match="independent"):
        BOX.expected_power(K, replace(faint, seed=1))


def test_expected_power_holds_where_kaiser_fails():
    """A spectrum with a gap is out of a lognormal field's reach."""
    table = tuple((k, 1.0 if 0.06 < k < 0.09 else 1e4 / (1 + (k / 0.15) ** 3)) for k in np.geomspace(1e-3, 5, 400))
    source = replace(BOX, clustering=Clustering(redshift=0, bias=1.2, linear_power=table))
    measured = [poles(abs(field) ** 2 - noise) for field, noise in (modes(source, mock) for mock in range(100))]
    assert np.abs(pulls(measured, poles(source.expected_power(K)))).max() < 3.3
    assert np.abs(pulls(measured, poles(kaiser(source, LENGTH, MU)))).max() > 10


@pytest.mark.parametrize("region, tolerance", [(Box((1000.0,) * 3), 1e-3), (CutSky(z=(0.2, 0.3)), 0.02)])
def test_expected_multipoles_are_near_kaisers(region, tolerance):
    source, k, (mu, weights) = (
        Lognormal(region, cell=20),
        np.linspace(0.02, 0.08, 7),
        np.polynomial.legendre.leggauss(8),
    )
    exact = np.array(
        [(ell + 0.5) * kaiser(source, k[:, None], mu) @ (weights * eval_legendre(ell, mu)) for ell in (0, 2, 4)]
    )
    assert np.abs((source.expected_multipoles(k) - exact) / exact[0]).max() < tolerance


def test_a_cut_sky_is_distorted_along_each_radius():
    """All around the observer, against the Gaussian field b delta + f (r^.k^)^2 delta under the same window."""
    sky = CutSky((0, 360), (-90, 90), (0.0, 0.3), nbar=4e-5, padding=200)
    source = Lognormal(sky, Clustering(bias=1.0, growth_rate=1.0), cell=40)
    size, cell, corner = source.grid.shape[0], 40, source.grid.origin[0]  # other cells would alias
    axis, side = np.fft.fftfreq(size, 1 / size), size * cell
    k = np.stack(np.meshgrid(axis, axis, axis[: size // 2 + 1], indexing="ij")) * 2 * np.pi / side
    length = np.maximum(np.linalg.norm(k, axis=0), 1e-9)
    shell, window = (length > 0.02) & (length < 0.04), np.sinc(k * cell / 2 / np.pi).prod(axis=0)
    centers = np.stack(np.meshgrid(*[corner + cell * (np.arange(size) + 0.5)] * 3, indexing="ij"))
    radial = centers / np.linalg.norm(centers, axis=0)
    terms = [(radial[i] * radial[j] * (1 + (i != j)), k[i] * k[j] / length**2) for i in range(3) for j in range(i + 1)]

    def counts(source, mock):
        return sum(np.histogramdd(p.position, size, [(corner, corner + side)] * 3)[0] for p in source.pieces(mock))

    def measure(field, noise=0):
        f0 = fft.rfftn(field)
        f2 = 1.5 * sum(fft.rfftn(field * rr) * kk for rr, kk in terms) - 0.5 * f0
        return [(abs(f0) ** 2 - noise)[shell].mean(), 5 * (f2 * f0.conj()).real[shell].mean()]

    def gaussian(rng):
        delta = fft.rfftn(rng.normal(size=(size,) * 3)) / window * (kaiser(source, length, 0) / cell**3) ** 0.5
        return fft.irfftn(delta) + sum(rr * fft.irfftn(kk * delta) for rr, kk in terms)

    mean, rng = counts(source.randoms(20), 0) / 20, np.random.default_rng(0)
    mocks = [measure(counts(source, mock) - mean, 1.05 * mean.sum()) for mock in range(12)]
    reference = [measure(mean * gaussian(rng)) for _ in range(12)]
    assert np.mean(mocks, axis=0) == pytest.approx(np.mean(reference, axis=0), rel=0.1)
