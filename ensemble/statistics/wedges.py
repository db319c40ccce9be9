"""Wedges in mu from even multipoles, and the edges that confine a systematic to the first (Hand et al. 2017)."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.polynomial import legendre

from ensemble.errors import InputError

Wedges = str | Sequence[float] | np.ndarray
MAX_ELL = 128


def even_ells(ell_max: int) -> np.ndarray:
    if not isinstance(ell_max, Integral) or not 0 <= ell_max <= MAX_ELL or ell_max % 2:
        raise InputError(f"ell_max is {ell_max}; give an even number from 0 to {MAX_ELL}.")
    return np.arange(0, ell_max + 1, 2)


def legendre_at(ells: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """L_ell(mu), with shape (mu, ell)."""
    return legendre.legvander(mu, max(ells))[:, ells]


def mean_legendre(ells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean of each Legendre polynomial across each wedge, with shape (wedge, ell)."""
    integrals = legendre.legval(edges, legendre.legint(np.eye(max(ells) + 1)[:, ells]))
    return (np.diff(integrals) / np.diff(edges)).T


def delta_poles(ells: np.ndarray) -> np.ndarray:
    """The multipoles of a Dirac delta at mu = 0: (2 ell + 1) / 2 L_ell(0)."""
    return (2 * ells + 1) / 2 * legendre_at(ells, np.zeros(1))[0]


def wedge_edges(ell_max: int, wedges: Wedges = "nonuniform", *, systematic: xr.DataArray | None = None) -> np.ndarray:
    """Edges in mu: "uniform", "nonuniform" (ell_max / 2 + 1 wedges either way), or a list, which is checked.

    A systematic averages to zero in every non-uniform wedge but the first. It is a Dirac delta at mu = 0, unless
    `systematic` gives its multipoles, as `systematic_poles` does for one seen through a window.
    """
    ells = even_ells(ell_max)
    if not isinstance(wedges, str) or wedges not in ("uniform", "nonuniform"):
        return _own_edges(wedges)
    if wedges == "uniform":
        return np.linspace(0, 1, len(ells) + 1)
    return _cancelling_edges(ells, delta_poles(ells) if systematic is None else poles_at(systematic, ells))


def to_wedges(poles: xr.DataArray, wedges: Wedges = "nonuniform") -> xr.DataArray:
    """P(wedge) = sum over even ell of P_ell times the mean of L_ell across the wedge. `wedge` replaces `ell`."""
    if not isinstance(poles, xr.DataArray) or "ell" not in poles.indexes:
        raise InputError('Give the multipoles as a DataArray with the dimension "ell", such as a store\'s power.')
    ells = poles["ell"].values[poles["ell"].values % 2 == 0]
    edges, matrix = wedge_matrix(ells, wedges)
    weights = xr.DataArray(matrix, dims=("wedge", "ell"), coords={"ell": ells, **wedge_coordinates(edges)})
    order = ["wedge" if name == "ell" else name for name in poles.dims]
    return xr.dot(weights, poles.sel(ell=ells), dim="ell").transpose(*order).assign_attrs(poles.attrs)


def wedge_matrix(ells: np.ndarray, wedges: Wedges) -> tuple[np.ndarray, np.ndarray]:
    """The edges, and the matrix (wedge, ell) that turns these poles into wedges."""
    if not len(ells) or sorted(ells) != list(range(0, max(ells) + 1, 2)):
        raise InputError(
            f"Wedges need every even pole from 0 up to the highest, and no odd one, such as 0,2,4; "
            f"the poles here are {','.join(map(str, ells)) or 'none'}."
        )
    edges = wedge_edges(int(max(ells)), wedges)
    return edges, mean_legendre(ells, edges)


def wedge_coordinates(edges: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
    return {
        "wedge": ("wedge", np.arange(len(edges) - 1)),
        "mu_low": ("wedge", edges[:-1]),
        "mu_high": ("wedge", edges[1:]),
    }


def poles_at(systematic: xr.DataArray, ells: np.ndarray) -> np.ndarray:
    """The values of a systematic's multipoles at these ells."""
    if not isinstance(systematic, xr.DataArray) or systematic.dims != ("ell",):
        raise InputError('Give the systematic as a DataArray with the one dimension "ell", as systematic_poles does.')
    values = systematic.reindex(ell=ells).values
    if not np.isfinite(values).all():
        raise InputError(f"The systematic needs a finite value for every even pole up to {max(ells)}.")
    return values


def _cancelling_edges(ells: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """The inner edges are the zeros of the integral of sum_ell poles L_ell, from mu to 1."""
    series = np.zeros(max(ells) + 1)
    series[ells] = poles
    roots = legendre.legroots(legendre.legdiv(legendre.legint(series, lbnd=1), [-1, 1])[0])
    inner = np.sort(roots[(abs(roots.imag) < 1e-9) & (roots.real > 0) & (roots.real < 1)].real)
    if len(inner) != len(ells) - 1:
        raise InputError(
            f"No {len(ells)} wedges cancel this systematic: the window spreads it too far in mu. "
            "Lower ell_max, or look at a higher k."
        )
    return np.concatenate([[0], inner, [1]])


def _own_edges(wedges: Wedges) -> np.ndarray:
    try:
        edges = np.array(wedges.split(",") if isinstance(wedges, str) else wedges, float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and edges[-1] <= 1 and (np.diff(edges) > 0).all()):
        raise InputError(
            f"wedges is {wedges!r}; use nonuniform, uniform, or rising edges in mu within 0 to 1, such as 0,0.5,1."
        )
    return edges
