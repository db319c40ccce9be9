"""Catalogs with a part missing or twice, and shifted randoms of another mock."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble import Mesh, Objects, Spectrum, doubts, multipoles
from ensemble.estimator.repeated_rows import RepeatedRows
from ensemble.estimator.thinning import CellSums
from ensemble.ranks import SOLO
from flows.campaign.load import load_campaign
from flows.tasks.measuring import MockTask
from flows.tasks.setup import SetupTask
from tests.support.direct import patch

SIDE = 400


def warnings_of(*catalogs, side=SIDE, **more):
    """By name. One catalog is a periodic box."""
    is_box = len(catalogs) == 1
    spectrum = Spectrum(2 / side, 1 / side, ells=(0,), los="z" if is_box else None)
    with doubts.collected() as texts:
        multipoles(*catalogs, spectrum=spectrum, mesh=Mesh(side, size=8) if is_box else Mesh(size=16), **more)
    return {doubts.name_of(text): text for text in texts}


def groups(count, members=4, radius=3.0, seed=0):
    rng = np.random.default_rng(seed)
    centres = np.repeat(rng.uniform(0, SIDE, (count // members, 3)), members, axis=0)
    return (centres + rng.normal(0, radius, centres.shape)) % SIDE


def inside(position, start, sides):
    return ((position - start) % SIDE < sides).all(axis=1)


def test_cell_sums_are_a_histogram_of_wrapped_positions():
    rng = np.random.default_rng(0)
    position, w = rng.uniform(-300, 300, (5000, 3)), rng.random(5000)
    cells = CellSums((100, 70, 250), (8, 1, 4))
    cells.add(position, w)
    expected, _ = np.histogramdd(position % (100, 70, 250), (8, 1, 4), [(0, 100), (0, 70), (0, 250)], weights=w)
    np.testing.assert_allclose(cells.sums(SOLO), expected)


@pytest.mark.parametrize("origin", [0, -SIDE / 2])
@pytest.mark.parametrize(
    ("start", "sides"),
    [
        ((0, 0, 0), (137, 137, 137)),
        ((100, 200, 300), (100, 100, 100)),
        ((350, 33, 0), (80, 80, SIDE)),
        ((0, 0, 211), (SIDE, SIDE, 6)),
        ((0, 200, 0), (200, 200, 50)),
        ((0, 0, 0), (200, 200, SIDE)),
    ],
)
def test_a_missing_part_is_found_where_it_is(start, sides, origin):
    position = groups(40_000)
    found = warnings_of(position[~inside(position, start, sides)] + origin)
    assert list(found) == ["box-part"] and "nearly empty in the data" in found["box-part"]
    for axis, low, high in re.findall(r"([xyz]) = (-?\d+) to (-?\d+)", found["box-part"]):
        index = "xyz".index(axis)
        middle = (int(low) + int(high)) / 2 - origin
        assert 0 <= middle <= SIDE and (middle - start[index]) % SIDE < sides[index]


def test_a_gap_is_found_behind_stray_objects_and_weights_of_zero():
    position = groups(40_000)
    is_stray = np.random.default_rng(1).random(len(position)) < 0.05
    assert list(warnings_of(Objects(position, is_stray | ~inside(position, 50, 137)))) == ["box-part"]


def test_shifted_randoms_may_have_left_a_cluster_but_not_a_sub_box():
    data, randoms = groups(40_000), groups(200_000, members=1, seed=1)
    assert warnings_of(data, shifted=randoms[np.linalg.norm(randoms - 200, axis=1) > 40]) == {}
    assert "in the shifted randoms" in warnings_of(data, shifted=randoms[~inside(randoms, 50, 137)])["box-part"]


def test_a_slab_missing_at_a_face_gets_one_warning():
    position = groups(40_000)
    found = warnings_of(position[position[:, 0] > 16])
    assert list(found) == ["box-side"] and "missing" in found["box-side"]


@pytest.mark.parametrize("sides", [(100, 100, 100), (16, SIDE, SIDE)])
def test_a_part_that_was_joined_twice(sides):
    position = groups(40_000)
    assert "repeated-rows" in warnings_of(np.vstack([position, position[inside(position, 70, sides)]]))


def test_a_part_that_was_filled_twice_with_other_objects():
    other = groups(40_000, seed=1)
    found = warnings_of(np.vstack([groups(40_000), other[inside(other, 70, 160)]]))
    assert "far too full" in found["box-part"]


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(10, 3000), st.sampled_from([1, 4, 30, 300]), st.floats(0.5, 30), st.integers(0, 1000))
def test_a_whole_box_raises_no_alarm_however_sparse_or_clumpy(count, members, radius, seed):
    assert "box-part" not in warnings_of(groups(min(count * members, 30_000), members, radius, seed))


@pytest.mark.parametrize("points", [15, 31, 33, 63, 170, 255, 511])
def test_lattices_and_rounded_positions_raise_no_alarm(points):
    if points < 100:
        cells = np.indices((points,) * 3).reshape(3, -1).T
    else:
        cells = np.random.default_rng(0).integers(points, size=(600_000, 3))
    assert set(warnings_of((cells + 0.5) * SIDE / points)) <= {"box-side"}


def test_satellites_on_their_centrals_raise_no_alarm():
    position = groups(40_000)
    assert warnings_of(np.vstack([position, position[::13]])) == {}


def on_sky(count, seed, steps=(0, 0, 0)):
    """Positions whose RA, DEC and distance are rounded to these steps."""
    rng = np.random.default_rng(seed)
    columns = [rng.uniform(*ends, count) for ends in ((150, 180), (0, 30), (600, 900))]
    ra, dec, distance = (step * np.rint(one / step) if step else one for one, step in zip(columns, steps, strict=True))
    ra, dec = np.radians(ra), np.radians(dec)
    return distance[:, None] * np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def share_of(*pieces):
    repeats = RepeatedRows()
    for piece in pieces:
        repeats.add(np.ascontiguousarray(piece, float), np.ones(len(piece)))
    return repeats.suspect_share(False, SOLO)


@pytest.mark.parametrize("steps", [(0, 0, 0), (0.01, 0.01, 0.25)])
@pytest.mark.parametrize("files", [[0, 0], [0] * 18, [*range(4), 2], [*range(40), 7]])
def test_the_share_of_repeated_randoms_in_any_order(files, steps):
    pieces = [on_sky(20_000, seed, steps) for seed in files]
    share = share_of(*pieces)
    assert share == pytest.approx(1 - len(set(files)) / len(files), abs=0.02) and share > 0
    shuffled = np.random.default_rng(0).permutation(np.vstack(pieces))
    assert share_of(*np.array_split(shuffled, 7)) == share


def test_randoms_that_were_drawn_with_replacement():
    drawn = np.random.default_rng(0).choice(on_sky(100_000, 0), 100_000)
    assert share_of(drawn) == pytest.approx(1 / np.e, abs=0.03)


@pytest.mark.slow
def test_randoms_that_share_coordinates_by_design_or_by_rounding():
    rng = np.random.default_rng(0)
    position = on_sky(200_000, 0)
    distance = np.linalg.norm(position, axis=1, keepdims=True)
    direction = position / distance
    few_distances = rng.choice(distance[:1000], len(position))
    few_directions = np.tile(direction[:2000], (100, 1))
    rounded = [on_sky(200_000, 0, (0.1, 0.1, 25)), on_sky(200_000, 0, (1, 1, 3)), 4 * np.rint(position / 4)]
    for randoms in (direction * few_distances, few_directions * distance, position.astype(np.float32)):
        assert share_of(randoms) == 0
    for randoms in (*rounded, rounded[0].astype(np.float32), few_directions * few_distances):
        assert len(np.unique(randoms, axis=0)) < 0.98 * len(randoms)
        assert share_of(randoms) == 0


def test_the_warning_names_the_randoms_that_repeat():
    data, randoms = patch(1000, 1), patch(9000, 2).position
    twice = np.vstack([randoms, randoms])
    assert "About 50% of the objects of the randoms repeat" in warnings_of(data, twice)["repeated-randoms"]
    assert "of the shifted randoms repeat" in warnings_of(data, randoms, shifted=twice)["repeated-randoms"]


def displaced(position, seed, factor, along_z=0.0):
    """By a periodic potential flow of 60 waves times `factor`, and by `along_z` times its part along z."""
    rng = np.random.default_rng(seed)
    k = 2 * np.pi / SIDE * rng.choice([-4, -3, -2, -1, 1, 2, 3, 4], (60, 3)).astype(np.float32)
    phase = position.astype(np.float32) @ k.T + rng.uniform(0, 2 * np.pi, 60).astype(np.float32)
    flow = np.sin(phase) @ (k / np.linalg.norm(k, axis=1, keepdims=True)) * 0.8
    return position + flow * (factor + np.array([0, 0, along_z]))


@pytest.mark.parametrize("is_box", [True, False])
@pytest.mark.parametrize(
    ("of_data", "of_randoms"),
    [((1, 0), (-1, -0.7)), ((1, 0), (-1, 0)), ((0.3, 0), (-1, -0.7)), ((-1, 0), (-1, 0))],
    ids=["recsym", "reciso", "low bias", "unclustered"],
)
def test_shifted_randoms_must_be_those_of_the_same_mock(is_box, of_data, of_randoms):
    """In linear theory, reconstructed galaxies keep b - 1 times the flow that the randoms have reversed."""
    rng = np.random.default_rng(0)
    corner = 0 if is_box else 600
    data, randoms = (corner + rng.uniform(0, SIDE, (count, 3)) for count in (30_000, 100_000))
    catalogs = [displaced(data, 1, *of_data) % SIDE] if is_box else [displaced(data, 1, *of_data), randoms]
    assert "shifted-randoms" not in warnings_of(*catalogs, shifted=displaced(randoms, 1, *of_randoms))
    assert "shifted-randoms" in warnings_of(*catalogs, shifted=displaced(randoms, 2, *of_randoms))


def test_too_few_objects_to_match_raise_no_alarm():
    data, randoms = patch(200, 1).position, patch(2000, 2).position
    assert "shifted-randoms" not in warnings_of(displaced(data, 1, 1), randoms, shifted=displaced(randoms, 1, 1))
    assert "shifted-randoms" not in warnings_of(data % 10, side=10, shifted=randoms % 10)


def test_a_campaign_names_the_files_of_the_mock_at_fault(tmp_path):
    rng = np.random.default_rng(0)
    data, randoms = (rng.uniform(0, SIDE, (count, 3)) for count in (20_000, 60_000))
    shifted = displaced(randoms, 1, -1) % SIDE
    for mock in (1, 2):
        np.save(tmp_path / f"data_{mock}.npy", displaced(data, mock, 1) % SIDE)
        np.save(tmp_path / f"shifted_{mock}.npy", np.vstack([shifted] * mock))
    tables = [f'[{name}]\nfiles = "{name}_{{mock}}.npy"\ncolumns = ["x", "y", "z"]\n' for name in ("data", "shifted")]
    path = tmp_path / "campaign.toml"
    path.write_text("".join(tables) + f'[mesh]\nbox = {SIDE}\n[spectrum]\nlos = "z"\nk_max = 0.04\ndk = 0.02\n')
    campaign = load_campaign(path)
    task = MockTask(SOLO, campaign, SetupTask(SOLO, campaign).set_up([1]).geometry, True)
    assert task.measure(1).notes == ()
    repeated, unrelated = task.measure(2).notes
    assert "shifted_2.npy repeat" in repeated
    assert re.search(r"shifted_2.npy is unrelated to that of \S*data_2.npy", unrelated)
