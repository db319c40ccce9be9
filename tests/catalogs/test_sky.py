import numpy as np

from ensemble.catalogs.sky import to_cartesian, to_cartesian_plain
from ensemble.theory.distances import Cosmology

REDSHIFTS = np.array([0, 1e-6, 0.002, 0.1, 0.57, 3.3, 20])


def test_the_kernel_equals_its_twin():
    rng, distances = np.random.default_rng(0), Cosmology(0.31).distances
    ra = np.concatenate([np.arange(-720, 721, 45), rng.uniform(-720, 720, 10_000)])
    dec, z = rng.uniform(-90, 90, len(ra)), rng.uniform(0, 20, len(ra))
    dec[:5], z[-7:] = [-90, -45, 0, 45, 90], REDSHIFTS
    position = np.empty((len(ra), 3))
    to_cartesian(ra, dec, z, distances, position)
    assert (abs(position - to_cartesian_plain(ra, dec, z, distances)) <= 1e-13 * distances(z)[:, None]).all()
