"""The linear power spectrum, its growth, and Kaiser's redshift-space spectrum: what generated mocks aim at."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ensemble.errors import InputError

HUBBLE, BARYON_FRACTION, TILT, SIGMA8, CMB_TEMPERATURE = 0.6766, 0.158, 0.9665, 0.81, 2.7255

Pairs = tuple[tuple[float, float], ...]


class Kaiser(NamedTuple):
    """P(k, mu) = (b1_sigma8 + f_sigma8 mu^2)^2 power(k) / sigma8^2, with sigma8 integrated from the table."""

    k: np.ndarray
    power: np.ndarray
    b1_sigma8: float
    f_sigma8: float


def require_range(key: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"generator.{key} is {value:g}; give a number from {low:g} to {high:g}.")


def transfer(k: np.ndarray, omega_m: float) -> np.ndarray:
    """The fit with acoustic oscillations of Eisenstein & Hu (1998), equations 2 to 24; k in h/Mpc."""
    k, theta = k * HUBBLE, CMB_TEMPERATURE / 2.7
    f_b, f_c, matter = BARYON_FRACTION, 1 - BARYON_FRACTION, omega_m * HUBBLE**2
    baryons = f_b * matter

    z_eq, k_eq = 2.5e4 * matter / theta**4, 7.46e-2 * matter / theta**2
    drag = 0.313 * matter**-0.419 * (1 + 0.607 * matter**0.674) * baryons ** (0.238 * matter**0.223)
    z_drag = 1291 * matter**0.251 / (1 + 0.659 * matter**0.828) * (1 + drag)
    r_drag, r_eq = (31.5e3 * baryons / theta**4 / z for z in (z_drag, z_eq))
    horizon = 2 / (3 * k_eq) * (6 / r_eq) ** 0.5
    horizon *= np.log(((1 + r_drag) ** 0.5 + (r_drag + r_eq) ** 0.5) / (1 + r_eq**0.5))
    q, ks = k / (13.41 * k_eq), k * horizon

    def pressureless(alpha: float, beta: float) -> np.ndarray:
        log = np.log(np.e + 1.8 * beta * q)
        return log / (log + (14.2 / alpha + 386 / (1 + 69.9 * q**1.08)) * q**2)

    a1 = (46.9 * matter) ** 0.670 * (1 + (32.1 * matter) ** -0.532)
    a2 = (12.0 * matter) ** 0.424 * (1 + (45.0 * matter) ** -0.582)
    alpha_c = a1**-f_b * a2 ** -(f_b**3)
    beta_c = 1 / (1 + 0.944 / (1 + (458 * matter) ** -0.708) * (f_c ** ((0.395 * matter) ** -0.0266) - 1))
    outside = 1 / (1 + (ks / 5.4) ** 4)
    cold = outside * pressureless(1, beta_c) + (1 - outside) * pressureless(alpha_c, beta_c)

    y = (1 + z_eq) / (1 + z_drag)
    root = (1 + y) ** 0.5
    alpha_b = 2.07 * k_eq * horizon * (1 + r_drag) ** -0.75
    alpha_b *= y * (-6 * root + (2 + 3 * y) * np.log((root + 1) / (root - 1)))
    beta_b = 0.5 + f_b + (3 - 2 * f_b) * ((17.2 * matter) ** 2 + 1) ** 0.5
    k_silk = 1.6 * baryons**0.52 * matter**0.73 * (1 + (10.4 * matter) ** -0.95)
    damped = alpha_b / (1 + (beta_b / ks) ** 3) * np.exp(-((k / k_silk) ** 1.4))
    phase = ks / (1 + (8.41 * matter**0.435 / ks) ** 3) ** (1 / 3)
    return f_c * cold + f_b * (pressureless(1, 1) / (1 + (ks / 5.2) ** 2) + damped) * np.sinc(phase / np.pi)


@lru_cache(maxsize=64)
def growth(omega_m: float, redshift: float) -> tuple[float, float]:
    """D(z) / D(0) and f = dln D / dln a in flat LCDM, from D ~ E(a) int da / (a E)^3."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    end = np.array([1 / (1 + redshift), 1.0])
    a = end[:, None] * (nodes + 1) / 2
    integral = end / 2 * (weights * (omega_m / a + (1 - omega_m) * a**2) ** -1.5).sum(axis=1)
    e2 = omega_m / end**3 + 1 - omega_m
    factor = e2**0.5 * integral
    rate = -1.5 * omega_m / (end**3 * e2) + 1 / (end**2 * e2**1.5 * integral)
    return float(factor[0] / factor[1]), float(rate[0])


def interpolate(k: np.ndarray, k_table: np.ndarray, power: np.ndarray) -> np.ndarray:
    """A spectrum between its nodes, straight in log-log; proportional to k below them and zero above."""
    inside = np.exp(np.interp(np.log(np.maximum(k, k_table[0])), np.log(k_table), np.log(power), right=-np.inf))
    return inside * np.minimum(k / k_table[0], 1)


def top_hat_sigma8(k_table: np.ndarray, power: np.ndarray) -> float:
    """The r.m.s. density contrast in spheres of 8 Mpc/h."""
    k = np.geomspace(k_table[0], k_table[-1], 4096)
    x = np.maximum(8 * k, 1e-3)
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return float(np.trapezoid(k**3 * interpolate(k, k_table, power) * window**2, np.log(k)) / (2 * np.pi**2)) ** 0.5


@dataclass(frozen=True)
class Clustering:
    """How the galaxies cluster. `sigma8` and the (k, P) rows of `linear_power` hold today; both grow to `redshift`."""

    bias: float = 2.0
    growth_rate: float | None = None
    redshift: float = 0.5
    sigma8: float | None = None
    omega_m: float = 0.31
    linear_power: Pairs | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require_range("bias", self.bias, 0, 10)
        require_range("growth_rate", self.growth_rate, 0, 2)
        require_range("redshift", self.redshift, 0, 20)
        require_range("sigma8", self.sigma8, 1e-3, 2)
        if not 0.05 <= self.omega_m <= 1:
            raise InputError(f"cosmology.omega_m is {self.omega_m:g}; the generator needs it from 0.05 to 1.")
        if self.linear_power is not None:
            table = np.array(self.linear_power)
            sound = len(table) > 1 and np.isfinite(table).all() and (table > 0).all()
            if not (sound and (np.diff(table[:, 0]) > 0).all() and table[0, 0] <= 0.01 and table[-1, 0] >= 1):
                raise InputError(
                    "generator.linear_power needs two columns of positive numbers: k in h/Mpc, rising from 0.01 or "
                    "less to 1 or more, and P in (Mpc/h)^3."
                )
        if self.growth_rate is None:
            object.__setattr__(self, "growth_rate", round(growth(self.omega_m, self.redshift)[1], 6))
        if self.sigma8 is None and self.linear_power is None:
            object.__setattr__(self, "sigma8", SIGMA8)

    @property
    def rate(self) -> float:
        """The growth rate at work: unclustered points have no distortions."""
        return (self.growth_rate or 0.0) if self.bias else 0.0

    def kaiser(self) -> Kaiser:
        k, power = _matter_power(self)
        sigma8 = top_hat_sigma8(k, power)
        return Kaiser(k.copy(), power.copy(), self.bias * sigma8, self.rate * sigma8)

    def power(self, k: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """P(k, mu) = (b + f mu^2)^2 P_lin(k)."""
        return (self.bias + self.rate * mu**2) ** 2 * interpolate(k, *_matter_power(self))


@lru_cache(maxsize=16)
def _matter_power(clustering: Clustering) -> tuple[np.ndarray, np.ndarray]:
    if clustering.linear_power is None:
        k = np.geomspace(1e-4, 30, 768)
        power = k**TILT * transfer(k, clustering.omega_m) ** 2
    else:
        k, power = np.array(clustering.linear_power).T
    scale = clustering.sigma8 / top_hat_sigma8(k, power) if clustering.sigma8 else 1
    return k, power * (scale * growth(clustering.omega_m, clustering.redshift)[0]) ** 2
