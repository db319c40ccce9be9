import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from ensemble.errors import InputError
from ensemble.theory.distances import Cosmology

REDSHIFTS = np.array([0, 1e-6, 0.002, 0.1, 0.57, 3.3, 20])


@pytest.mark.parametrize("omega_m", [0.05, 0.31, 1])
def test_distances_equal_the_integral(omega_m):
    cosmology = Cosmology(omega_m)
    exact = [quad(lambda x: (omega_m * (1 + x) ** 3 + 1 - omega_m) ** -0.5, 0, z, epsrel=1e-13)[0] for z in REDSHIFTS]
    assert_allclose(cosmology.distance(REDSHIFTS), 2997.92458 * np.array(exact), rtol=1e-9)
    assert_allclose(cosmology.redshift(cosmology.distance(REDSHIFTS)), REDSHIFTS, rtol=1e-9)


def test_a_table_of_distances(tmp_path):
    z = np.linspace(0, 2, 101)
    np.savetxt(tmp_path / "d.csv", np.column_stack([z, 3000 * np.log1p(z)]), delimiter=",", header="z,chi")
    cosmology = Cosmology(table=tmp_path / "d.csv")
    assert_allclose(cosmology.distance([0.333, 2]), 3000 * np.log1p([0.333, 2]), rtol=1e-7)
    assert_allclose(cosmology.hubble(0.5), 299792.458 * 1.5 / 3000, rtol=1e-6)
    with pytest.raises(InputError, match=r"2\.5 is outside the range of .*d\.csv"):
        cosmology.distance([1, 2.5])
    np.savetxt(tmp_path / "swapped.txt", np.column_stack([3000 * z, z]))
    with pytest.raises(InputError, match="Give the redshift and then"):
        Cosmology(table=tmp_path / "swapped.txt").distance(0.5)


@pytest.mark.parametrize("fields", [{}, {"omega_m": 31}, {"omega_m": np.nan}, {"omega_m": 0.3, "table": "d.txt"}])
def test_bad_cosmologies(fields):
    with pytest.raises(InputError, match="cosmology"):
        Cosmology(**fields)
