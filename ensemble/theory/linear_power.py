"""The linear power spectrum as a table, and its sigma8."""

from typing import NamedTuple

import numpy as np

from ensemble.theory.eisenstein_hu import transfer

SPECTRAL_INDEX = 0.9665


class PowerTable(NamedTuple):
    """A spectrum: positive `power` in (Mpc/h)^3, at rising wavenumbers `k` in h/Mpc."""

    k: np.ndarray
    power: np.ndarray

    def at(self, k: np.ndarray) -> np.ndarray:
        """P at any wavenumbers in h/Mpc: straight in log-log within the table, proportional to k below, zero above."""
        lowest = self.k[0]
        log_k = np.log(np.maximum(k, lowest))
        log_power = np.interp(log_k, np.log(self.k), np.log(self.power), right=-np.inf)
        return np.exp(log_power) * np.minimum(k / lowest, 1)

    def sigma8(self) -> float:
        """The r.m.s. contrast in spheres of 8 Mpc/h: sigma8^2 = int dln k k^3 P W(8 k)^2 / (2 pi^2), over the table."""
        k = np.geomspace(self.k[0], self.k[-1], 4096)
        x = np.maximum(8 * k, 1e-3)  # below this, rounding spoils the top hat
        top_hat = 3 * (np.sin(x) - x * np.cos(x)) / x**3
        integrand = k**3 * self.at(k) * top_hat**2
        variance = float(np.trapezoid(integrand, np.log(k)) / (2 * np.pi**2))
        return variance**0.5

    def variance_beyond(self) -> float:
        """What the table misses of sigma8^2, were P flat beyond its low end and falling as k^-2 beyond its high end."""
        ends = [0, -1]
        low, high = self.k[ends] ** 3 * self.power[ends] / (2 * np.pi**2)
        mean_squared_top_hat = 4.5 / (8 * self.k[-1]) ** 4
        return float(low + high * mean_squared_top_hat) / 3

    def times(self, factor: float) -> "PowerTable":
        """The same spectrum with its power multiplied by a number."""
        return PowerTable(self.k, self.power * factor)


def eisenstein_hu_power(omega_m: float) -> PowerTable:
    """P = k^n_s T(k)^2 from 1e-4 to 30 h/Mpc, for a density of matter today. Its amplitude is arbitrary."""
    k = np.geomspace(1e-4, 30, 768)
    return PowerTable(k, k**SPECTRAL_INDEX * transfer(k, omega_m) ** 2)
