"""Mocks that are unlike the others, among totals that scatter as a survey's do."""

import numpy as np
import pytest

from ensemble.store.likeness import unlike_mocks

VOLUME, GALAXIES, POWER = 1e9, 3e5, 4e4
SCATTER = np.sqrt(POWER / VOLUME + 1 / GALAXIES)


def totals(count, seed=0, randoms_follow=False, scatter=SCATTER):
    rng = np.random.default_rng(seed)
    data = GALAXIES * rng.lognormal(0, scatter, (count, 1))
    randoms = rng.poisson(20 * (data if randoms_follow else np.full((count, 1), GALAXIES))).astype(float)
    return data, randoms


def judged(data, randoms, files=None, samples=("all",)):
    alpha = data / randoms
    values = {
        "data_weight": data,
        "k": np.array([0.02, 0.04, 0.06]),
        "alpha": alpha,
        "norm": data**2 / VOLUME,
        "shot_noise": (1 + alpha) * VOLUME / data,
        "power": np.full((*data.shape, 1, 3), [POWER, POWER / 2, np.nan]),
        "sources": np.array(["file\n" * count for count in files or [2] * len(data)], object),
    }
    return unlike_mocks(np.arange(len(data)), list(samples), values)


@pytest.mark.parametrize("count", [2, 3, 5, 19, 20, 50, 2000])
@pytest.mark.parametrize("randoms_follow", [False, True])
def test_chance_raises_no_alarm(count, randoms_follow):
    assert not any(judged(*totals(count, seed, randoms_follow)) for seed in range(50))


@pytest.mark.parametrize("count", [3, 10, 1000])
@pytest.mark.parametrize("factor", [17 / 18, 0.5, 2])
@pytest.mark.parametrize(("part", "words"), [(0, "galaxies"), (1, "randoms")])
def test_a_part_missing_or_twice_names_its_mock(count, factor, part, words):
    both = totals(count, scatter=SCATTER / 2)
    both[part][1] *= factor
    ((mock, (text,)),) = judged(*both).items()
    assert mock == 1
    assert float(text.split(f"{words} is ")[1][:5]) == pytest.approx(factor, rel=0.02)


def test_one_of_few_mocks_is_judged_more_sharply_if_it_has_fewer_files():
    data, randoms = totals(3, scatter=0)
    randoms[2] *= 0.975
    assert not judged(data, randoms)
    assert list(judged(data, randoms, files=[41, 41, 40])) == [2]


def test_a_suite_of_many_cosmologies_raises_no_alarm():
    assert not judged(*totals(500, scatter=0.5))


def test_the_sample_is_named_and_a_cross_spectrum_is_not_judged():
    data, randoms = (np.tile(one, 3) for one in totals(30))
    data[4, 1:] /= 2
    (text,) = judged(data, randoms, samples=["a", "b", "a*b"])[4]
    assert text.startswith("Sample b: Mock 4 ")
