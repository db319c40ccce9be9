"""The shot noise of a cross spectrum is that of the objects that its tracers share."""

import numpy as np
import pytest

from ensemble import Mesh, Objects, Spectrum, multipoles
from ensemble.estimator import common_objects
from tests.support.direct import patch

SPECTRUM = Spectrum(0.05, 0.01, normalization="mesh")
DATA = patch(3000, 1)
RANDOMS = patch(2000, 2)


def rows(objects, chosen, scale=1.0):
    return Objects(objects.position[chosen], objects.weight[chosen] * scale, objects.fkp[chosen])


def w(objects):
    return objects.weight * objects.fkp


def test_a_tracer_crossed_with_itself_gives_its_own_spectrum():
    own = multipoles(DATA, RANDOMS, spectrum=SPECTRUM)
    crossed = multipoles(DATA, RANDOMS, spectrum=SPECTRUM, cross=(DATA, RANDOMS))
    assert float(crossed["shot_noise"]) == pytest.approx(float(own["shot_noise"]), rel=1e-12)
    np.testing.assert_allclose(crossed["power"], own["power"], atol=1e-5 * float(own["shot_noise"]))


@pytest.mark.parametrize("at_once", [2**21, 500])
def test_overlapping_cuts_in_another_order_and_precision(monkeypatch, at_once):
    monkeypatch.setattr(common_objects, "AT_ONCE", at_once)
    data_a = rows(DATA, slice(2000))
    data_b = rows(DATA, slice(None, 1499, -1), 3.0)
    randoms_b = rows(RANDOMS, slice(None, None, 2))
    single = Objects(randoms_b.position.astype(np.float32), randoms_b.weight, randoms_b.fkp)

    result = multipoles(data_a, RANDOMS, spectrum=SPECTRUM, cross=(data_b, single))

    alpha_a = w(data_a).sum() / w(RANDOMS).sum()
    alpha_b = w(data_b).sum() / w(randoms_b).sum()
    expected = 3 * np.sum(w(DATA)[1500:2000] ** 2) + alpha_a * alpha_b * np.sum(w(randoms_b) ** 2)
    assert float(result["shot_noise"] * result["norm"]) == pytest.approx(expected, rel=1e-10)


def test_independent_points_with_one_set_of_randoms_have_no_cross_power():
    result = multipoles(patch(20_000, 3), RANDOMS, spectrum=SPECTRUM, cross=(patch(20_000, 4), RANDOMS))
    monopole = np.average(result["power"].sel(ell=0), weights=result["modes"])
    assert abs(monopole) < 0.15 * float(result["shot_noise"])


def test_tracers_with_nothing_in_common():
    result = multipoles(DATA, RANDOMS, spectrum=SPECTRUM, cross=(patch(3000, 3), patch(2000, 4)))
    assert result["shot_noise"] == 0


def test_a_box_and_a_part_of_it_with_twins():
    position = np.random.default_rng(0).uniform(0, 100, (1000, 3))
    position[1] = position[0]
    spectrum = Spectrum(0.3, 0.1, los="z")
    result = multipoles(position, spectrum=spectrum, mesh=Mesh(100), cross=(position[:400], None))
    assert float(result["shot_noise"]) == pytest.approx(100**3 / 1000)


@pytest.mark.parametrize("copy", [lambda position: position - 500, lambda position: position.round(4)])
def test_a_copy_that_was_wrapped_or_rounded(copy):
    position = np.random.default_rng(0).uniform(0, 500, (5000, 3))
    result = multipoles(position, spectrum=Spectrum(0.1, 0.05, los="z"), mesh=Mesh(500), cross=(copy(position), None))
    assert float(result["shot_noise"]) == pytest.approx(500**3 / 5000, rel=0.015)
