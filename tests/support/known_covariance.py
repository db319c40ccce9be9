"""Spectra whose true covariance is known, and the measures of an estimate of it."""

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import leggauss, legvander

SHOT_NOISE, VOLUME = 3000.0, 2e9


def gaussian_modes(count, samples=("a",), ells=(0, 2, 4), bins=24, seed=0, dk=0.01):
    """A store of spectra, and their true covariance.

    The samples are the tracers a and b, or their cross spectrum. Each k has the Gaussian covariance of a box.
    Neighbours then mix as through a window, and one mode rescales all the clustering.
    """
    ells = np.array(ells)
    edges = 0.01 + dk * np.arange(bins + 1)
    k = (edges[1:] + edges[:-1]) / 2
    modes = VOLUME * np.diff(edges**3) / (6 * np.pi**2)
    mu, weight = leggauss(40)
    linear = 1e6 * k[:, None] / (1 + (k[:, None] / 0.022) ** 1.4) ** 2
    amplitude = {"a": 2.0 + 0.7 * mu**2, "b": 1.2 + 0.7 * mu**2}
    projector = (2 * ells[:, None] + 1) * legvander(mu, ells.max())[:, ells].T

    def total(one, other):
        return amplitude[one] * amplitude[other] * linear + SHOT_NOISE * (one == other)

    pairs = [(name[0], name[-1]) for name in samples]
    truth = np.zeros((len(samples), len(ells), bins) * 2)
    for (row, (a, b)), (column, (c, d)) in ((x, y) for x in enumerate(pairs) for y in enumerate(pairs)):
        for sign, product in ((1, total(a, c) * total(b, d)), ((-1.0) ** ells, total(a, d) * total(b, c))):
            within = np.einsum("lm,nm,km->kln", projector, projector, product * weight / 2) * sign
            truth[row, :, np.arange(bins), column, :, np.arange(bins)] += within / modes[:, None, None]
    mean = np.array([projector * weight / 2 @ (amplitude[a] * amplitude[b] * linear).T for a, b in pairs])

    window = np.kron(np.eye(mean.size // bins), np.eye(bins) + 0.1 * (np.eye(bins, k=1) + np.eye(bins, k=-1)))
    truth = window @ truth.reshape(mean.size, -1) @ window.T + 0.01**2 * np.outer(mean, mean)
    store = xr.Dataset(
        {
            "power": (("mock", "sample", "ell", "k"), np.tile(mean, (count, 1, 1, 1))),
            "shot_noise": ("sample", [SHOT_NOISE * (a == b) for a, b in pairs]),
            "modes": ("k", modes),
            "norm": 1.0,
        },
        {"mock": np.arange(count), "sample": list(samples), "ell": ells, "k": k},
    )
    store = store.assign_coords(k_low=("k", edges[:-1]), k_high=("k", edges[1:]))
    return with_scatter(store, np.linalg.cholesky(truth), seed), truth


def with_scatter(store, root, seed):
    """The store, with the covariance root root^T added."""
    draws = np.random.default_rng(seed).normal(size=(store.sizes["mock"], root.shape[1])) @ root.T
    return store.assign(power=store["power"] + draws.reshape(store["power"].shape))


def divergence(estimate, truth):
    """Kullback and Leibler's, of the truth from the estimate."""
    ratio = np.linalg.solve(estimate, truth)
    return (np.trace(ratio) - len(truth) - np.linalg.slogdet(ratio)[1]) / 2


def of_plain_mocks(count, size):
    """The divergence of a sample covariance, for many more mocks than bins."""
    return size * (size + 1) / (4 * count)
