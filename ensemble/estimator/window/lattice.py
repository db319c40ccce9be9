"""Averages over the discrete modes of each bin.

A bin's modes are neither spread evenly in |k| nor isotropic, which mixes multipoles by about the scatter of one
mock. A mean of many mocks shows that clearly, in a survey as in a box.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse import coo_array
from scipy.special import sph_legendre_p

from ensemble.estimator.settings import ROUNDING, Mesh
from ensemble.estimator.window.special import hats
from ensemble.ranks import Comm, total

ANGLES = 257  # nodes in theta and in phi, over one octant


def octant(
    mesh: Mesh, edges: np.ndarray, comm: Comm
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """This rank's modes of one octant, by plane: vectors (3, n), lengths, bins, and how many each stands for."""
    kx, ky, kz = (2 * np.pi / side * np.arange(int(edges[-1] * side / 2 / np.pi) + 1) for side in mesh.box)
    across = np.stack(np.meshgrid(ky, kz, indexing="ij")).reshape(2, -1)
    for x in kx[comm.rank :: comm.size]:
        length = np.sqrt(x * x + (across**2).sum(axis=0))
        bins = np.searchsorted(edges, length * (1 + ROUNDING), "right") - 1
        keep = (length > 0) & (bins >= 0) & (bins < len(edges) - 1)
        k = np.vstack([np.full(keep.sum(), x), across[:, keep]])
        yield k, length[keep], bins[keep], 2.0 ** np.count_nonzero(k, axis=0)


def _node(vector: np.ndarray) -> np.ndarray:
    """The nearest direction of the grid, after folding into the octant."""
    x, y, z = np.abs(vector)
    theta, phi = (
        np.rint(angle * (2 * (ANGLES - 1) / np.pi)).astype(int)
        for angle in (np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    )
    return theta * ANGLES + phi


def _sight_table(position: np.ndarray, weight: np.ndarray, orders: int) -> np.ndarray:
    """The mean of L_p(k.r) over the objects and their mirror images, for each direction k of the grid."""
    sky = np.bincount(_node(position.T), weight / weight.sum(), ANGLES**2).reshape(ANGLES, ANGLES)
    angle, table = np.linspace(0, np.pi / 2, ANGLES), np.zeros((ANGLES, ANGLES, orders))
    for p in range(0, orders, 2):
        m = np.arange(0, p + 1, 2)[:, None]
        polar, turn = sph_legendre_p(p, m, angle)[0], np.cos(m * angle)
        moments = (polar @ sky * turn).sum(axis=1, keepdims=True) * np.where(m, 2, 1)
        table[..., p] = 4 * np.pi / (2 * p + 1) * (moments * polar).T @ turn
    return table.reshape(-1, orders)


def survey_averages(
    mesh: Mesh, edges: np.ndarray, position: np.ndarray, weight: np.ndarray, orders: int, slices: int, comm: Comm
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """<L_p(k.r)> as (bin, p); then for `slices` of each bin, their share of its modes and their mean |k|."""
    table, count = _sight_table(position, weight, orders), len(edges) - 1
    poles, radial = np.zeros((count, orders)), np.zeros((2, count * slices))
    for k, length, bins, copies in octant(mesh, edges, comm):
        poles += coo_array((copies, (bins, _node(k))), (count, len(table))) @ table
        part = bins * slices + np.clip((length - edges[bins]) / (edges[1] - edges[0]) * slices, 0, slices - 1).astype(
            int
        )
        radial += [np.bincount(part, value, count * slices) for value in (copies, copies * length)]
    modes, lengths = total(comm, radial).reshape(2, count, slices)
    every = np.where(modes.any(axis=1), modes.sum(axis=1), np.nan)[:, None]
    return total(comm, poles) / every, modes / every, lengths / np.maximum(modes, 1)


def box_averages(mesh: Mesh, edges: np.ndarray, los: str, nodes: np.ndarray, orders: int, comm: Comm) -> np.ndarray:
    """<L_p(mu) times each node's weight in a linear interpolation at |k|>, as (bin, node, p)."""
    sums = np.zeros(((len(edges) - 1) * len(nodes), orders))
    for k, length, bins, copies in octant(mesh, edges, comm):
        below, share = hats(nodes, length)
        rows, columns = bins * len(nodes) + below, np.arange(len(length))
        spread = coo_array(
            (np.r_[copies * (1 - share), copies * share], (np.r_[rows, rows + 1], np.r_[columns, columns])),
            (len(sums), len(length)),
        )
        sums += spread @ legvander(k["xyz".index(los)] / length, orders - 1)
    sums = total(comm, sums).reshape(-1, len(nodes), orders)
    modes = sums[..., 0].sum(axis=1)
    return sums * (np.arange(orders) % 2 == 0) / np.where(modes, modes, np.nan)[:, None, None]
