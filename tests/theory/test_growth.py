import numpy as np
import pytest
from scipy import integrate

from ensemble.theory.growth import growth


def test_growth_solves_its_differential_equation():
    def slope(log_a, y):
        matter = 0.3 / (0.3 + 0.7 * np.exp(3 * log_a))
        return y[1], 1.5 * matter * y[0] - (2 - 1.5 * matter) * y[1]

    d, dd = integrate.solve_ivp(slope, (-9, 0), (1, 1), t_eval=(-np.log(2), 0), rtol=1e-9).y
    assert growth(0.3, 1.0) == pytest.approx((d[0] / d[1], dd[0] / d[0]), rel=1e-5)
