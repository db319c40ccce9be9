"""The transfer function with acoustic oscillations of Eisenstein & Hu (1998), whose equations are numbered here.

As in the paper, lengths within this module are in Mpc, and `matter` is Omega_m h^2.
"""

from typing import NamedTuple

import numpy as np

HUBBLE = 0.6766  # h
BARYON_FRACTION = 0.158  # Omega_b / Omega_m
CMB_TEMPERATURE = 2.7255  # K


class _Epochs(NamedTuple):
    """The scales set by the equality of matter and radiation, and by the drag epoch."""

    z_equality: float
    k_equality: float
    z_drag: float
    r_drag: float  # the momentum density of baryons over that of photons
    sound_horizon: float


def transfer(k: np.ndarray, omega_m: float) -> np.ndarray:
    """T(k) = (Omega_c T_c + Omega_b T_b) / Omega_m (equation 16).

    Args:
        k: Wavenumbers in h/Mpc.
        omega_m: The density of matter today, over the critical one.

    Returns:
        The transfer function, which tends to 1 on large scales.
    """
    k = k * HUBBLE
    matter = omega_m * HUBBLE**2
    epochs = _epochs(matter)
    cold = _cold_transfer(k, matter, epochs)
    envelope, oscillation = _baryon_transfer(k, matter, epochs)
    return (1 - BARYON_FRACTION) * cold + BARYON_FRACTION * envelope * oscillation


def _epochs(matter: float) -> _Epochs:
    """Equations 2 to 6."""
    theta = CMB_TEMPERATURE / 2.7
    baryons = BARYON_FRACTION * matter
    z_equality = 2.5e4 * matter / theta**4
    k_equality = 7.46e-2 * matter / theta**2

    b1 = 0.313 * matter**-0.419 * (1 + 0.607 * matter**0.674)
    b2 = 0.238 * matter**0.223
    z_drag = 1291 * matter**0.251 / (1 + 0.659 * matter**0.828) * (1 + b1 * baryons**b2)

    r_drag = 31.5e3 * baryons / theta**4 / z_drag
    r_equality = 31.5e3 * baryons / theta**4 / z_equality
    logarithm = np.log(((1 + r_drag) ** 0.5 + (r_drag + r_equality) ** 0.5) / (1 + r_equality**0.5))
    sound_horizon = 2 / (3 * k_equality) * (6 / r_equality) ** 0.5 * logarithm
    return _Epochs(z_equality, k_equality, z_drag, r_drag, sound_horizon)


def _pressureless(k: np.ndarray, epochs: _Epochs, alpha: float, beta: float) -> np.ndarray:
    """T_0 of equations 10, 19 and 20."""
    q = k / (13.41 * epochs.k_equality)
    logarithm = np.log(np.e + 1.8 * beta * q)
    c = 14.2 / alpha + 386 / (1 + 69.9 * q**1.08)
    return logarithm / (logarithm + c * q**2)


def _cold_transfer(k: np.ndarray, matter: float, epochs: _Epochs) -> np.ndarray:
    """T_c of equations 11, 12, 17 and 18."""
    a1 = (46.9 * matter) ** 0.670 * (1 + (32.1 * matter) ** -0.532)
    a2 = (12.0 * matter) ** 0.424 * (1 + (45.0 * matter) ** -0.582)
    alpha = a1**-BARYON_FRACTION * a2 ** -(BARYON_FRACTION**3)

    b1 = 0.944 / (1 + (458 * matter) ** -0.708)
    b2 = (0.395 * matter) ** -0.0266
    beta = 1 / (1 + b1 * ((1 - BARYON_FRACTION) ** b2 - 1))

    beyond_horizon = 1 / (1 + (k * epochs.sound_horizon / 5.4) ** 4)
    unsuppressed = _pressureless(k, epochs, 1, beta)
    suppressed = _pressureless(k, epochs, alpha, beta)
    return beyond_horizon * unsuppressed + (1 - beyond_horizon) * suppressed


def _baryon_transfer(k: np.ndarray, matter: float, epochs: _Epochs) -> tuple[np.ndarray, np.ndarray]:
    """The two factors of T_b, its envelope and its oscillation: equations 7, 14, 15 and 21 to 24."""
    y = (1 + epochs.z_equality) / (1 + epochs.z_drag)
    root = (1 + y) ** 0.5
    g = y * (-6 * root + (2 + 3 * y) * np.log((root + 1) / (root - 1)))
    alpha = 2.07 * epochs.k_equality * epochs.sound_horizon * (1 + epochs.r_drag) ** -0.75 * g
    beta = 0.5 + BARYON_FRACTION + (3 - 2 * BARYON_FRACTION) * ((17.2 * matter) ** 2 + 1) ** 0.5

    ks = k * epochs.sound_horizon
    k_silk = 1.6 * (BARYON_FRACTION * matter) ** 0.52 * matter**0.73 * (1 + (10.4 * matter) ** -0.95)
    damped = alpha / (1 + (beta / ks) ** 3) * np.exp(-((k / k_silk) ** 1.4))
    envelope = _pressureless(k, epochs, 1, 1) / (1 + (ks / 5.2) ** 2) + damped

    beta_node = 8.41 * matter**0.435
    phase = ks / (1 + (beta_node / ks) ** 3) ** (1 / 3)
    return envelope, np.sinc(phase / np.pi)
