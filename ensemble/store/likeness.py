"""Mocks whose totals lie far from the others', as when one of their files is missing or is there twice."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from ensemble import doubts

FEWEST = 3  # mocks, among which one can be told from the rest
MANY = 20  # mocks, from which on their own scatter is known within a factor of 1 + MANY / n
SCATTERS = 7.0  # that a mock may lie from the median
SCATTERS_WITH_OTHER_FILES = 3.0  # the same, for one of few mocks that also has another number of files
LEAST = 0.005  # relative difference worth a warning
K_OF_PEAK = 0.025  # h/Mpc, beyond which the monopole falls about as 1 / k
MAD_TO_SIGMA = 1.4826


def unlike_mocks(numbers: np.ndarray, samples: list[str], values: Mapping[str, np.ndarray]) -> dict[int, list[str]]:
    """A warning for each such mock and sample. `values` holds a store's variables and `k`, for its done mocks."""
    found: dict[int, list[str]] = defaultdict(list)
    if len(numbers) < FEWEST:
        return found
    for index, sample in enumerate(samples):
        if "*" in sample:  # a cross spectrum has no catalog of its own
            continue
        totals = _totals(values, index)
        if not totals:
            continue
        logs = np.log(list(totals.values()))
        offsets = logs - np.median(logs, axis=1, keepdims=True)
        is_far = np.abs(offsets) > _limit(offsets, values, index)
        for row in np.flatnonzero(is_far.any(axis=0)):
            ratios = dict(zip(totals, np.exp(offsets[:, row]), strict=True))
            text = _warning(int(numbers[row]), ratios)
            found[int(numbers[row])].append(doubts.of_sample(sample if len(samples) > 1 else None, text))
    return found


def _limit(offsets: np.ndarray, values: Mapping[str, np.ndarray], sample: int) -> np.ndarray:
    """For offsets (total, mock). Their scatter may come out low by chance, so it is raised towards theory's."""
    count = offsets.shape[1]
    measured = MAD_TO_SIGMA * np.median(np.abs(offsets), axis=1, keepdims=True)
    highest = measured * (1 + MANY / count) if count >= MANY else np.inf
    scatter = np.maximum(measured, np.fmin(_expected_scatter(values, sample), highest))
    is_suspect = count < MANY and _has_other_files(values["sources"])
    return np.maximum(np.where(is_suspect, SCATTERS_WITH_OTHER_FILES, SCATTERS) * scatter, LEAST)


def _totals(values: Mapping[str, np.ndarray], sample: int) -> dict[str, np.ndarray]:
    """Those that are known for every mock, by the words for them."""
    alpha = values["alpha"][:, sample]
    data_weight = _data_weight(values, sample)
    with np.errstate(divide="ignore", invalid="ignore"):
        randoms_weight = data_weight / alpha
    totals = {
        "the weighted count of its galaxies": data_weight,
        "that of its randoms": randoms_weight,
        "its alpha": alpha,
        "its shot noise": values["shot_noise"][:, sample],
    }
    return {words: total for words, total in totals.items() if np.isfinite(total).all() and (total > 0).all()}


def _data_weight(values: Mapping[str, np.ndarray], sample: int) -> np.ndarray:
    unknown = np.full_like(values["alpha"], np.nan)
    return values.get("data_weight", unknown)[:, sample]


def _expected_scatter(values: Mapping[str, np.ndarray], sample: int) -> float:
    """Of the count in a volume V, sqrt((P + shot noise) / V), with the monopole's peak for P. NaN for an import."""
    volume = np.median(_data_weight(values, sample) ** 2 / values["norm"][:, sample])
    power = np.nan_to_num(values["power"][:, sample, 0])
    peak = np.abs(np.median(power, axis=0)).max() * max(1, values["k"][0] / K_OF_PEAK)
    shot_noise = np.abs(np.median(values["shot_noise"][:, sample]))
    return float(np.sqrt((peak + shot_noise) / np.abs(volume)))


def _has_other_files(sources: np.ndarray) -> np.ndarray:
    counts = [len(text.splitlines()) for text in sources]
    ((usual, _),) = Counter(counts).most_common(1)
    return np.array(counts) != usual


def _warning(mock: int, ratios: dict[str, float]) -> str:
    listed = ", ".join(f"{words} is {ratio:.3f}" for words, ratio in ratios.items())
    message = (
        f"Mock {mock} is unlike the others. In units of their median, {listed}. A file of it may be missing, cut "
        f"short or there twice. Mend that and measure it again, or leave it out with --mocks."
    )
    return doubts.doubt("unlike-mocks", message)
