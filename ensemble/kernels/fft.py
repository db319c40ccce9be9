"""A mixed-radix FFT of as many signals as a vector has lanes.

It decimates in frequency, and never reorders: frequency f ends at point `place[f]`, where its reader finds it.
Input points beyond `filled` count as zeros and are never read.
"""

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ensemble.kernels.butterflies import RADICES, first_pass, last_pass, middle_pass
from ensemble.kernels.jit import inline, routine
from ensemble.kernels.lanes import aligned, lane_count, point, points, splat

LARGEST = max(RADICES)


class Transform(NamedTuple):
    size: int
    paced: int  # butterflies that can prefetch
    passes: np.ndarray  # rows of radix, first point, distance between a butterfly's points, butterflies, first twiddle
    place: np.ndarray  # frequencies f and -f are at place[f] and place[size - f], for f from 0 to size
    twiddles: np.ndarray  # cos, sin: for each pass, offset and output; after a generic pass's, its roots of unity
    spare: np.ndarray  # a point of zeros, then room for one generic butterfly


def factors(size: int) -> list[int]:
    """Radices whose product is `size`, in as few passes as the butterflies allow."""
    found = []
    for radix in (8, 4, *range(2, size + 1)):
        while size % radix == 0:
            found.append(radix)
            size //= radix
    if 8 in found and 2 in found:
        found[found.index(2)] = found[found.count(8) - 1] = 4
    return found


def _passes(radices: list[int], firsts: list[int], start: int = 0) -> Iterator[tuple[int, ...]]:
    """Passes depth first, so that each part is finished while it is in the first-level cache."""
    step = prod(radices[1:])
    yield radices[0], start, step, step, firsts[0]
    if len(radices) == 2 and radices[1] in RADICES:
        yield radices[1], start, 1, radices[0], firsts[1]
    elif len(radices) > 1:
        for part in range(radices[0]):
            yield from _passes(radices[1:], firsts[1:], start + part * step)


def plan_transform(size: int, dtype: np.dtype) -> Transform:
    radices, tables, firsts = factors(size), [], [0]
    for number, radix in enumerate(radices):
        length = prod(radices[number:])
        turns = np.outer(np.arange(length // radix), np.arange(radix)) / length
        tables.append(np.exp(-2j * np.pi * np.r_[turns.ravel(), np.arange(radix) / radix]).view(float))
        firsts.append(firsts[-1] + len(tables[-1]))
    passes = np.array(list(_passes(radices, firsts)))
    place = np.arange(size).reshape(radices).T.ravel()
    spare = aligned((1 + max(radices), 2, lane_count(dtype)), dtype)
    twiddles = np.concatenate(tables).astype(dtype)
    return Transform(size, max(1, int(passes[1:, 3].sum())), passes, np.r_[place, 0], twiddles, spare)


@inline
def _twiddle(twiddles: np.ndarray, at: int) -> Any:
    return point(splat(twiddles, twiddles[at]), splat(twiddles, twiddles[at + 1]))


@routine
def _generic_pass(
    radix: int, step: int, twiddles: np.ndarray, source: Any, stride: int, filled: int, zero: Any, target: Any
) -> None:
    inputs, roots = zero + 1, 2 * step * radix
    for offset in range(step):
        for j in range(radix):
            inputs[j] = source[(offset + j * step) * stride] if offset + j * step < filled else zero[0]
        for f in range(radix):
            total, angle = inputs[0], 0
            for j in range(1, radix):
                angle += f if angle + f < radix else f - radix
                total = total + inputs[j] * _twiddle(twiddles, roots + 2 * angle)
            target[offset + f * step] = total * _twiddle(twiddles, 2 * (offset * radix + f))


@routine
def fft(plan: Transform, source: Any, stride: int, filled: int, target: Any, ahead: Any, wanted: int) -> None:
    """Transform source[0], source[stride], ... into `target`, and meanwhile prefetch `wanted` points from `ahead`."""
    zero, pace = points(plan.spare), (wanted + plan.paced - 1) // plan.paced
    for number in range(len(plan.passes)):
        row = plan.passes[number]
        radix, signal, step, count, first = row[0], target + row[1], row[2], row[3], row[4]
        if number:
            source, stride, filled = signal, 1, plan.size
        if radix > LARGEST:
            _generic_pass(radix, step, plan.twiddles[first:], source, stride, filled, zero, signal)
        elif number == 0:
            first_pass(radix, step, plan.twiddles, source, stride, filled, zero, signal)
        else:
            if step > 1:
                middle_pass(radix, step, plan.twiddles, first, signal, ahead, pace)
            else:
                last_pass(radix, count, signal, ahead, pace)
            ahead, wanted = ahead + pace * count, wanted - pace * count
            if wanted <= 0:
                pace = 0
