"""Data against randoms, and the warnings about weights."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble import EnsembleWarning, InputError, Mesh, Objects, Spectrum, doubts, multipoles
from ensemble.estimator import comparison, guards
from ensemble.estimator.thinning import Thinner
from ensemble.estimator.totals import Totals
from ensemble.mocks.lognormal import Lognormal
from ensemble.mocks.regions import CutSky
from ensemble.mocks.settings import Clustering
from ensemble.ranks import SOLO
from tests.support.direct import patch

RANDOMS = patch(50_000, 0)
SPECTRUM = Spectrum(0.03, 0.01)


def mismatches(data, randoms):
    """The warnings about two catalogs, each given as pieces."""
    footprint = comparison.footprint_of(comparison.thinned(randoms, comparison.RANDOMS_KEPT))
    found = comparison.compare(comparison.thinned(data, comparison.DATA_KEPT), footprint)
    comparison.require_overlap(found, "the data", "the randoms")
    return [mismatch.warning for mismatch in found]


def kinds(data, randoms=(RANDOMS,)):
    return [doubts.name_of(text) for text in mismatches(data, randoms)]


def without(objects, unwanted):
    return Objects(objects.position[~unwanted], objects.weight[~unwanted], objects.fkp[~unwanted])


@pytest.mark.parametrize(
    ("shape", "kind", "words"),
    [
        ({"distance": (700, 980)}, "radial", "next to no data. The data span distances of 700 to 980"),
        ({"distance": (740, 1000)}, "radial", "the randoms distances of 700 to 1000"),
        ({"distance": (700, 1020)}, "radial", "of the data lie at distances without randoms"),
        ({"ra": (120, 190)}, "sky", "The data span RA 120.0 to 190.0"),
        ({"dec": (12, 50)}, "sky", "next to no data"),
        ({"ra": (120, 208)}, "sky", "lie where there are no randoms"),
    ],
)
def test_each_difference_is_named_with_its_direction(shape, kind, words):
    (warning,) = mismatches([patch(5000, 1, **shape)], [RANDOMS])
    assert doubts.name_of(warning) == kind
    assert words in warning


def test_fkp_weights_on_the_data_alone():
    data = patch(20_000, 1)
    distance = np.linalg.norm(data.position, axis=1)
    assert kinds([replace(data, fkp=(distance / 1000) ** 2)]) == ["radial"]


def test_a_gradient_across_the_sky():
    data = patch(6000, 1)
    ra = np.degrees(np.arctan2(data.position[:, 1], data.position[:, 0])) % 360
    lost = np.random.default_rng(0).random(6000) < 0.3 * (ra - 120) / 80
    assert kinds([without(data, lost)]) == ["sky"]


@pytest.mark.parametrize("count", [300, 50_000])
def test_rows_that_were_joined_twice(count):
    position = np.random.default_rng(0).uniform(0, 100, (count, 3)).astype(np.float32)
    box = {"spectrum": Spectrum(0.3, 0.1, los="z"), "mesh": Mesh(100)}
    with pytest.warns(EnsembleWarning, match="About 50% of the objects of the data repeat"):
        multipoles(np.vstack([position, position]), **box)
    with doubts.collected() as issued:
        multipoles(np.vstack([position, position[::50]]), **box)
    assert issued == []


def test_a_hole_in_one_catalog_only():
    def in_hole(objects):
        return np.linalg.norm(np.cross(objects.position, [-0.83, 0.3, 0.47]), axis=1) < 130

    data = patch(10_000, 1)
    holed_data, holed_randoms = without(data, in_hole(data)), without(RANDOMS, in_hole(RANDOMS))
    assert kinds([holed_data]) == ["sky"]
    assert kinds([data], [holed_randoms]) == ["sky"]
    assert kinds([holed_data], [holed_randoms]) == []


def test_two_caps_need_randoms_in_one_proportion():
    south = {"ra": (-30, 30), "dec": (-10, 30)}
    data = [patch(6000, 1), patch(3000, 2, **south)]
    assert kinds(data, [RANDOMS, patch(25_000, 3, **south)]) == []
    assert kinds(data, [RANDOMS, patch(50_000, 3, **south)]) == ["sky"]
    assert kinds(data) == ["sky"]


@pytest.mark.parametrize("mesh", [Mesh(), Mesh(1800, (-600, 250, 400), 32), Mesh(1800, (800, 0, 100), 32)])
def test_the_other_caps_randoms_are_refused_without_advice_on_the_box(mesh):
    with pytest.raises(InputError, match="same cap") as caught:
        multipoles(patch(2000, 1), patch(9000, 2, ra=(-30, 30), dec=(-10, 30)), spectrum=SPECTRUM, mesh=mesh)
    assert "box" not in str(caught.value)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    galaxies=st.integers(1, 5000),
    randoms=st.integers(1, 30_000),
    ra=st.floats(-180, 180),
    width=st.floats(0.5, 360),
    dec=st.floats(-90, 80),
    height=st.floats(0.5, 180),
    near=st.floats(0, 2000),
    depth=st.floats(1, 2000),
)
def test_points_of_one_shape_raise_no_alarm(galaxies, randoms, ra, width, dec, height, near, depth):
    shape = {"ra": (ra, ra + width), "dec": (dec, min(90, dec + height)), "distance": (near, near + depth)}
    assert kinds([patch(galaxies, 1, **shape)], [patch(randoms, 2, **shape)]) == []


def test_repeated_and_shuffled_randoms_raise_no_alarm():
    data, few = patch(20_000, 1), patch(1000, 2)
    assert kinds([data], [few] * 18) == []
    directions = RANDOMS.position / np.linalg.norm(RANDOMS.position, axis=1, keepdims=True)
    distances = np.random.default_rng(0).choice(np.linalg.norm(few.position, axis=1), (len(directions), 1))
    assert kinds([data], [Objects(directions * distances)]) == []


def test_strong_clustering_raises_no_alarm_and_hides_no_cut():
    region = CutSky((150, 165), (0, 15), (0.1, 0.2), 3e-3, padding=100)
    galaxies = Lognormal(region, Clustering(bias=3.0, redshift=0.15), cell=8)
    randoms = list(galaxies.randoms().pieces(0))
    for mock in range(10):
        (data,) = galaxies.pieces(mock)
        assert kinds([data], randoms) == []
    near = np.linalg.norm(data.position, axis=1) < 500
    assert kinds([Objects(data.position[near])], randoms) == ["radial"]


def test_a_warning_is_silenced_by_its_name():
    data = patch(400, 1, distance=(700, 950))
    with pytest.warns(EnsembleWarning, match=r'set silence = \["radial"\]'):
        multipoles(data, RANDOMS, spectrum=SPECTRUM, silence=["sky"])
    with doubts.collected() as issued:
        multipoles(data, RANDOMS, spectrum=SPECTRUM, silence=["radial"])
    assert issued == []
    with pytest.raises(InputError, match="no warning is called 'radio'"):
        multipoles(data, RANDOMS, spectrum=SPECTRUM, silence=["radio"])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 300), min_size=1, max_size=8), st.integers(1, 200))
def test_thinning_is_even_however_the_catalog_is_cut(lengths, most):
    thinner = Thinner(most)
    rows = np.arange(sum(lengths), dtype=float)
    for piece in np.split(rows, np.cumsum(lengths)[:-1]):
        thinner.add(np.column_stack([piece] * 3), np.ones(len(piece)))
    points = thinner.points(SOLO)
    stride = int(points.w[0]) if len(rows) else 1
    np.testing.assert_array_equal(points.position[:, 0], rows[::stride])
    assert min(len(rows), most // 2) <= len(points.w) <= most


def weight_doubts(weight, fkp=1.0):
    objects = Objects(np.ones((10_000, 3)), weight, fkp)
    return guards.doubts_about_weights(Totals("the data").scan([objects], SOLO))


def ones_but(count, value):
    return np.where(np.arange(10_000) < count, value, 1.0)


def test_negative_weights():
    (warning,) = weight_doubts(ones_but(7, -2))
    assert "negative for 7 of the 10000 objects of the data, down to -2" in warning
    with pytest.raises(InputError, match="30 of 10000 are negative"):
        weight_doubts(ones_but(30, -999))


@pytest.mark.parametrize("key", ["weight", "fkp"])
def test_a_few_heavy_weights(key):
    (warning,) = weight_doubts(**{"weight": 1.0, key: ones_but(3, 100)})
    assert warning.startswith(f"{3e4 / (3e4 + 9997):.0%} of the summed squared weight of the data is in 3 of its")


def test_ordinary_weights():
    rng = np.random.default_rng(0)
    assert weight_doubts(1 + rng.poisson(0.1, 10_000)) == []
    assert weight_doubts(rng.lognormal(0, 0.5, 10_000)) == []
    assert weight_doubts(rng.random(10_000) < 0.01) == []  # a veto
    assert weight_doubts(1.0, fkp=ones_but(9950, 0.01)) == []  # the sparse tail of a dense sample
