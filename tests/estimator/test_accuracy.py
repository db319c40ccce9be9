"""The README's figure: poles to l = 16 are right to about 0.1% of the monopole, to three quarters of Nyquist."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leg2poly

from ensemble import Spectrum, multipoles
from tests.support import direct

ELLS = tuple(range(0, 17, 2))


def mesh_free_mode_means(position, w, box, edges):
    """<F_l conj F_0> in each bin, with F_l(k) = sum over objects of w exp(-i k.r) L_l(k.r), for the even ELLS."""
    k, bins = direct.lattice(box, edges)
    upper_half = k @ [1e-8, 1e-4, 1] > 0  # -k gives the same
    k = k[upper_half]
    bins = bins[upper_half]
    sight = position / np.linalg.norm(position, axis=1, keepdims=True)

    moments = np.zeros((len(ELLS), len(k)), complex)  # F with mu^0, mu^2, ... in place of L_l
    for start in range(0, len(k), 16):
        some = slice(start, start + 16)
        mu_squared = (k[some] @ sight.T) ** 2 / (k[some] ** 2).sum(axis=1, keepdims=True)
        phase = k[some] @ position.T
        terms = np.array([w * np.cos(phase), -w * np.sin(phase)])
        for moment in moments:
            real, imag = terms.sum(axis=2)
            moment[some] = real + 1j * imag
            terms *= mu_squared

    means = []
    for ell in ELLS:
        coefficients = leg2poly([0] * ell + [1])[::2]
        pole = coefficients @ moments[: len(coefficients)]
        means.append(np.bincount(bins, (pole * moments[0].conj()).real) / np.bincount(bins))
    return np.array(means)


@pytest.mark.filterwarnings("error::ensemble.errors.EnsembleWarning")
def test_a_cut_sky_to_l_16_on_the_default_mesh():
    shape = {"ra": (130, 190), "dec": (0, 45), "distance": (1200, 1700)}
    data = direct.patch(400, 1, clumps=200, **shape)
    randoms = direct.patch(1200, 2, **shape)
    spectrum = Spectrum(k_max=0.072, dk=0.012, ells=ELLS)

    result = multipoles(data, randoms, spectrum=spectrum)

    nyquist = np.pi * result.attrs["size"][0] / result.attrs["box"][0]
    assert spectrum.edges[-1] == pytest.approx(0.75 * nyquist)
    field, _ = direct.fkp_field(data, randoms)
    expected = mesh_free_mode_means(*field, result.attrs["box"], spectrum.edges)
    assert direct.worst(direct.raw(result), expected, ELLS) < 1.2e-3
