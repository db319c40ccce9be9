"""The estimator as a direct sum over objects, with no mesh, and small surveys to try it on."""

import numpy as np
from scipy.special import eval_legendre

from ensemble import Objects


def patch(count, seed, ra=(120, 200), dec=(5, 50), distance=(700, 1000), clumps=0):
    """Weighted points in a piece of a shell; with `clumps`, gathered in that many groups stretched along the radius."""
    rng = np.random.default_rng(seed)
    centres = clumps or count
    group = rng.integers(centres, size=count) if clumps else np.arange(count)
    angle = np.radians(rng.uniform(*ra, centres))
    height = rng.uniform(*np.sin(np.radians(dec)), centres)
    r = rng.uniform(*np.power(distance, 3.0), centres) ** (1 / 3)
    direction = np.stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height], 1)
    stretched = r[group] + rng.normal(0, 40 if clumps else 0, count)
    reflected = 2 * np.clip(stretched, *distance) - stretched
    position = direction[group] * np.clip(reflected, *distance)[:, None]
    volume = np.radians(np.ptp(ra)) * np.ptp(np.sin(np.radians(dec))) * np.ptp(np.power(distance, 3.0)) / 3
    return Objects(position, rng.uniform(0.8, 1.2, count), rng.uniform(0.4, 0.6, count), 400 / volume)


def fkp_field(data, randoms=None):
    """Positions and signed weights of F, then alpha."""
    w = np.broadcast_to(np.multiply(data.weight, data.fkp), len(data.position))
    if randoms is None:
        return (data.position, w), np.nan
    w_randoms = np.broadcast_to(np.multiply(randoms.weight, randoms.fkp), len(randoms.position))
    alpha = w.sum() / w_randoms.sum()
    return (np.concatenate([data.position, randoms.position]), np.concatenate([w, -alpha * w_randoms])), alpha


def lattice(box, edges):
    """Every mode of the box inside the bins, and its bin."""
    axes = [2 * np.pi / side * np.arange(-n, n + 1) for side in box for n in [int(edges[-1] * side / 2 / np.pi) + 1]]
    k = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    length = np.linalg.norm(k, axis=1)
    keep = (length > 0) & (length >= edges[0]) & (length < edges[-1])
    return k[keep], np.digitize(length[keep], edges) - 1


def mode_means(fields, box, edges, ells, los=None):
    """<F_l conj F_0> in each bin, with F_l from the first field and F_0 from the last."""
    k, bins = lattice(box, edges)
    (position, w), (other, w_other) = fields[0], fields[-1]
    sight = position / np.linalg.norm(position, axis=1)[:, None] if los is None else np.eye(3)[["xyz".index(los)]]
    mu = k / np.linalg.norm(k, axis=1)[:, None] @ sight.T
    waves, partner = np.exp(-1j * k @ position.T) * w, np.exp(1j * k @ other.T) @ w_other
    products = [(waves * eval_legendre(ell, mu)).sum(axis=1) * partner for ell in ells]
    sums = [np.bincount(bins, p.imag if ell % 2 else p.real) for ell, p in zip(ells, products, strict=True)]
    return sums / np.bincount(bins)


def raw(result):
    """<F_l conj F_0> back from what `multipoles` returns."""
    ells = result["ell"].values[:, None]
    return (result["power"].values + float(result["shot_noise"]) * (ells == 0)) * float(result["norm"]) / (2 * ells + 1)


def worst(got, expected, ells):
    """The largest error of any pole and bin, in units of the monopole with its shot noise."""
    return np.nanmax(np.abs(got - expected) * (2 * np.array(ells)[:, None] + 1) / np.abs(expected[0]))
