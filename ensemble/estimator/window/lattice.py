"""Averages over the discrete modes of each bin.

A bin's modes are neither spread evenly in |k| nor isotropic, which mixes multipoles by about the scatter of one
mock. A mean of many mocks shows that clearly, in a survey as in a box. The modes are symmetric under a change of
sign of any component, so one octant stands for all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse import coo_array
from scipy.special import sph_legendre_p

from ensemble.estimator.settings import ROUNDING, Mesh
from ensemble.estimator.window.special import spread_over_nodes
from ensemble.ranks import Comm, total

ANGLES = 257  # of the grid of directions, in theta and in phi, over one octant


class OctantModes(NamedTuple):
    """Some of the modes with no negative component."""

    vector: np.ndarray  # (3, mode), in h/Mpc
    length: np.ndarray
    bin: np.ndarray
    copies: np.ndarray  # how many modes of the whole box each stands for


class BinAverages(NamedTuple):
    """What a survey's window needs of each bin's modes. Each bin is cut into thin slices of |k|."""

    legendre: np.ndarray  # (bin, p): the mean of L_p(k.r) over the modes and the survey
    shares: np.ndarray  # (bin, slice): of the bin's modes
    k: np.ndarray  # (bin, slice): their mean wavenumber, in h/Mpc


def box_averages(mesh: Mesh, edges: np.ndarray, los: str, nodes: np.ndarray, orders: int, comm: Comm) -> np.ndarray:
    """<L_p(mu) times each node's weight in a linear interpolation at |k|>, as (bin, node, p). Collective."""
    bins = len(edges) - 1
    own_sums = np.zeros((bins * len(nodes), orders))
    for modes in _octant(mesh, edges, comm):
        mu = modes.vector["xyz".index(los)] / modes.length
        to_nodes = spread_over_nodes(nodes, modes.length, modes.copies, modes.bin, bins)
        own_sums += to_nodes @ legvander(mu, orders - 1)
    sums = total(comm, own_sums).reshape(bins, len(nodes), orders)
    sums[..., 1::2] = 0  # odd orders cancel between the octants
    count = sums[..., 0].sum(axis=1)
    return sums / np.where(count > 0, count, np.nan)[:, None, None]


def survey_averages(
    mesh: Mesh, edges: np.ndarray, position: np.ndarray, weight: np.ndarray, orders: int, slices: int, comm: Comm
) -> BinAverages:
    """For p below `orders`, with the lines of sight r of weighted objects. Collective."""
    bins = len(edges) - 1
    dk = edges[1] - edges[0]
    by_direction = _legendre_by_direction(position, weight, orders)
    legendre_sums = np.zeros((bins, orders))
    own_counts = np.zeros(bins * slices)
    own_k_sums = np.zeros(bins * slices)
    for modes in _octant(mesh, edges, comm):
        directions = coo_array((modes.copies, (modes.bin, _direction(modes.vector))), shape=(bins, ANGLES**2))
        legendre_sums += directions @ by_direction
        place_in_bin = (modes.length - edges[modes.bin]) / dk
        slice_index = modes.bin * slices + np.clip(place_in_bin * slices, 0, slices - 1).astype(int)
        own_counts += np.bincount(slice_index, modes.copies, bins * slices)
        own_k_sums += np.bincount(slice_index, modes.copies * modes.length, bins * slices)

    counts = total(comm, own_counts).reshape(bins, slices)
    k_sums = total(comm, own_k_sums).reshape(bins, slices)
    in_bin = counts.sum(axis=1, keepdims=True)
    in_bin[in_bin == 0] = np.nan
    return BinAverages(total(comm, legendre_sums) / in_bin, counts / in_bin, k_sums / np.maximum(counts, 1))


def _octant(mesh: Mesh, edges: np.ndarray, comm: Comm) -> Iterator[OctantModes]:
    """This rank's share of the modes that fall in a bin, one k_x at a time."""
    kx, ky, kz = [_wavenumbers(side, edges[-1]) for side in mesh.box]
    plane = np.stack(np.meshgrid(ky, kz, indexing="ij")).reshape(2, -1)
    squared_in_plane = (plane**2).sum(axis=0)
    for x in kx[comm.rank :: comm.size]:
        length = np.sqrt(x * x + squared_in_plane)
        index = np.searchsorted(edges, length * (1 + ROUNDING), "right") - 1
        keep = (length > 0) & (index >= 0) & (index < len(edges) - 1)
        vector = np.vstack([np.full(keep.sum(), x), plane[:, keep]])
        copies = 2.0 ** np.count_nonzero(vector, axis=0)
        yield OctantModes(vector, length[keep], index[keep], copies)


def _wavenumbers(side: float, k_max: float) -> np.ndarray:
    highest = int(k_max * side / 2 / np.pi)
    return 2 * np.pi / side * np.arange(highest + 1)


def _direction(vector: np.ndarray) -> np.ndarray:
    """The index of the nearest direction of the grid, after folding vectors of shape (3, n) into the octant."""
    x, y, z = np.abs(vector)
    steps_a_radian = 2 * (ANGLES - 1) / np.pi
    theta = np.rint(np.arctan2(np.hypot(x, y), z) * steps_a_radian).astype(int)
    phi = np.rint(np.arctan2(y, x) * steps_a_radian).astype(int)
    return theta * ANGLES + phi


def _legendre_by_direction(position: np.ndarray, weight: np.ndarray, orders: int) -> np.ndarray:
    """The mean of L_p(k.r) over the objects and their mirror images, as (direction of k, p).

    It uses the addition theorem, of which the mirror images leave only the cosines of even p and m.
    """
    sky = np.bincount(_direction(position.T), weight / weight.sum(), ANGLES**2).reshape(ANGLES, ANGLES)
    angle = np.linspace(0, np.pi / 2, ANGLES)
    table = np.zeros((ANGLES, ANGLES, orders))
    for p in range(0, orders, 2):
        m = np.arange(0, p + 1, 2)[:, None]
        of_theta = sph_legendre_p(p, m, angle)[0]
        of_phi = np.cos(m * angle)
        sky_moments = (of_theta @ sky * of_phi).sum(axis=1, keepdims=True)
        signs_of_m = np.where(m > 0, 2, 1)
        table[..., p] = 4 * np.pi / (2 * p + 1) * (signs_of_m * sky_moments * of_theta).T @ of_phi
    return table.reshape(-1, orders)
