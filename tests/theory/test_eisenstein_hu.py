import numpy as np
import pytest

from ensemble.theory.eisenstein_hu import transfer

OMEGA_M = (0.15, 0.31, 1.0)
# k in h/Mpc, and T(k) for each OMEGA_M, from Colossus 1.4.0:
# colossus.cosmology.power_spectrum.modelEisenstein98(k, 0.6766, omega_m, 0.158 * omega_m, 2.7255)
COLOSSUS = [
    (0.0001, 9.9961141e-01, 9.9990670e-01, 9.9999077e-01),
    (0.001, 9.7323662e-01, 9.9224133e-01, 9.9912526e-01),
    (0.005, 7.7677296e-01, 9.0180894e-01, 9.8292040e-01),
    (0.01, 5.9109077e-01, 7.8007790e-01, 9.4802473e-01),
    (0.02, 3.5794870e-01, 5.8299769e-01, 8.6540306e-01),
    (0.035, 1.9311099e-01, 3.7859757e-01, 7.4231445e-01),
    (0.05, 1.3613953e-01, 2.7115484e-01, 6.2800866e-01),
    (0.07, 8.8850519e-02, 2.0346775e-01, 4.9986188e-01),
    (0.1, 5.4973099e-02, 1.3115818e-01, 3.8496414e-01),
    (0.13, 3.6862695e-02, 9.7800489e-02, 3.2101767e-01),
    (0.16, 2.7820086e-02, 7.2807201e-02, 2.6644284e-01),
    (0.2, 1.9860978e-02, 5.5085385e-02, 2.1259725e-01),
    (0.3, 1.0602389e-02, 3.0393241e-02, 1.3595527e-01),
    (0.5, 4.6836857e-03, 1.4108089e-02, 7.1201774e-02),
    (1, 1.4820082e-03, 4.6896543e-03, 2.6730456e-02),
    (3, 2.2180242e-04, 7.4357452e-04, 4.7973249e-03),
    (10, 2.5705607e-05, 8.9865497e-05, 6.3627428e-04),
]


@pytest.mark.parametrize(("column", "omega_m"), list(enumerate(OMEGA_M, 1)))
def test_transfer_function_equals_an_independent_one(column, omega_m):
    table = np.array(COLOSSUS)
    np.testing.assert_allclose(transfer(table[:, 0], omega_m), table[:, column], rtol=1e-6)


def test_transfer_function_has_the_limits_and_the_acoustic_scale():
    assert transfer(np.array([1e-5]), 0.31) == pytest.approx(1, abs=1e-3)
    k = np.linspace(0.04, 0.3, 600)
    log = np.log(transfer(k, 0.31))
    wiggles = log - np.polyval(np.polyfit(np.log(k), log, 4), np.log(k))
    r = np.arange(60, 150)
    assert r[np.abs(np.exp(1j * np.outer(r, k)) @ wiggles).argmax()] == pytest.approx(102, abs=5)
