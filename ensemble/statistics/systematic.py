"""A systematic in the plane of the sky, P_c(k) delta(mu), seen through a spherical top-hat (Hand et al. 2017, 3.3)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics.choices import real_array
from ensemble.statistics.wedges import delta_poles, even_ells

MAX_PHASE = 5000  # of k times the radius, which sets the cost


def systematic_poles(
    ell_max: int,
    *,
    radius: float | None = None,
    k: float | None = None,
    dk: float = 0.0,
    power: ArrayLike | None = None,
) -> xr.DataArray:
    """The even multipoles of a systematic at mu = 0; `to_wedges` turns them into the wedges' response.

    With no window they are those of a Dirac delta. With a top-hat window of `radius` Mpc/h, they are measured in a
    bin of width `dk` around `k`. The systematic is then a spike at `k`, scaled to the delta's monopole of 1/2; or
    `power`, the two arrays k and P_c(k), which is zero beyond them.
    """
    ells = even_ells(ell_max)
    poles = delta_poles(ells)
    radius = None if radius is None else arguments.number("radius", radius, "a number, in Mpc/h")
    k = None if k is None else arguments.number("k", k, "one number, in h/Mpc")
    dk = 0.0 if dk is None else arguments.number("dk", dk, "a number, in h/Mpc")
    if radius is not None or k is not None or dk or power is not None:
        if radius is None or k is None or not (radius > 0 and 0 <= dk <= 2 * k and 0 < k * radius < MAX_PHASE):
            raise InputError(
                f"A top-hat window needs a positive radius and k, such as 780 and 0.1, with a product below "
                f"{MAX_PHASE}, and dk from 0 to 2 k."
            )
        source = (np.array([k]), np.ones(1)) if power is None else _tabulated(power, radius)
        seen = _through_top_hat(ells, source, _shell(k, dk, radius), radius)
        if power is None:
            seen = seen / seen[0]
        poles = poles * seen
    return xr.DataArray(poles, dims="ell", coords={"ell": ells})


def lens_fraction(r: np.ndarray, radius: float) -> np.ndarray:
    """The overlap of two spheres r apart, over the volume of one."""
    return (4 * radius + r) * (2 * radius - r) ** 2 / (16 * radius**3)


def _through_top_hat(
    ells: np.ndarray, source: tuple[np.ndarray, np.ndarray], shell: tuple[np.ndarray, np.ndarray], radius: float
) -> np.ndarray:
    """4 pi times the integral of r^2 (V_lens / V) S_ell(r) j_ell(k r). `source` and `shell` are nodes and weights."""
    from scipy.special import spherical_jn

    r, step = _midpoints(0, 2 * radius, 2 / (source[0].max() + shell[0].max()), least=400)
    weights = 4 * np.pi * r**2 * lens_fraction(r, radius) * step

    def bessel_sum(ell: int, nodes: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        total = np.zeros(len(r))
        for k, weight in zip(*nodes, strict=True):
            total += weight * spherical_jn(ell, k * r)
        return total

    return np.array([weights @ (bessel_sum(ell, source) * bessel_sum(ell, shell)) for ell in ells])


def _midpoints(low: float, high: float, step: float, least: int) -> tuple[np.ndarray, float]:
    """At least `least` midpoints that are about `step` apart or closer, and their actual spacing."""
    count = max(least, int((high - low) / step))
    return low + (np.arange(count) + 0.5) * (high - low) / count, (high - low) / count


def _shell(k: float, dk: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean over a bin, by volume."""
    nodes, _ = _midpoints(k - dk / 2, k + dk / 2, 0.1 / radius, least=1)
    return nodes, nodes**2 / (nodes**2).sum()


def _tabulated(power: ArrayLike, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The measure k^2 P_c dk / (2 pi^2) of S_ell."""
    highest = MAX_PHASE / radius
    wanted = f"two finite arrays: k, rising to below {highest:.3g}, and P_c(k)"
    table = real_array("power", power, wanted)
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
        raise InputError(f"Give power as {wanted}.")
    k, values = table
    if k[0] < 0 or k[-1] >= highest or (np.diff(k) <= 0).any():
        raise InputError(f"Give power as {wanted}.")
    nodes, step = _midpoints(k[0], k[-1], 0.5 / radius, least=100)
    return nodes, nodes**2 * np.interp(nodes, k, values) * step / (2 * np.pi**2)
