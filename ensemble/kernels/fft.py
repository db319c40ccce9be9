"""A mixed-radix FFT of as many signals as a vector has lanes.

It decimates in frequency, and never reorders: frequency f ends at point `place[f]`, where its reader finds it.
Input points beyond `filled` count as zeros and are never read. While it computes in cache, it prefetches what its
caller will need next.
"""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from ensemble.kernels.buffers import blank_points
from ensemble.kernels.butterflies import RADICES, first_pass, last_pass, middle_pass
from ensemble.kernels.jit import inline, routine
from ensemble.kernels.lanes import Cursor, Point, point, points, splat

LARGEST_UNROLLED = max(RADICES)


class FftPass(NamedTuple):
    """A run of butterflies of one radix."""

    radix: int
    start: int  # its first point
    step: int  # between the points of a butterfly
    butterflies: int
    first_twiddle: int


class FftPlan(NamedTuple):
    """The tables for transforms of one size."""

    size: int
    prefetchers: int  # butterflies that can prefetch: all but those of the first pass
    passes: np.ndarray  # an FftPass in each row
    place: np.ndarray  # frequencies f and -f are at place[f] and place[size - f], for f from 0 to size
    twiddles: np.ndarray  # the tables of all radices, one after the other
    spare: np.ndarray  # a point of zeros, then room for one generic butterfly


def plan_fft(size: int, dtype: np.dtype) -> FftPlan:
    """The plan for signals of `size` points, in the precision of the real `dtype`."""
    radices = _radices(size)
    tables = [_twiddle_table(radix, prod(radices[level:])) for level, radix in enumerate(radices)]
    table_starts = np.cumsum([0] + [len(table) for table in tables]).tolist()
    passes = list(_passes(radices, table_starts))
    digit_reversal = np.arange(size).reshape(radices).T.ravel()
    return FftPlan(
        size=size,
        prefetchers=max(1, sum(later.butterflies for later in passes[1:])),
        passes=np.array(passes),
        place=np.append(digit_reversal, 0),
        twiddles=np.concatenate(tables).astype(dtype),
        spare=blank_points(1 + max(radices), dtype),
    )


def _radices(size: int) -> list[int]:
    """Factors of `size`, for as few passes as the butterflies allow."""
    found = []
    for radix in (8, 4, *range(2, size + 1)):
        while size % radix == 0:
            found.append(radix)
            size //= radix
    if 8 in found and 2 in found:  # 4 x 4 is faster than 8 x 2
        last_eight = found.count(8) - 1
        found[last_eight] = 4
        found[found.index(2)] = 4
    return found


def _twiddle_table(radix: int, length: int) -> np.ndarray:
    """Cosines and sines for a pass over `length` points: by offset and output, then the roots of unity of `radix`."""
    outputs = np.arange(radix)
    offsets = np.arange(length // radix)
    turns = np.concatenate([np.outer(offsets, outputs).ravel() / length, outputs / radix])
    return np.exp(-2j * np.pi * turns).view(float)


def _passes(radices: list[int], table_starts: list[int], start: int = 0) -> Iterator[FftPass]:
    """Passes depth first, so that each part is finished while it is in the first-level cache."""
    radix, *later = radices
    step = prod(later)
    yield FftPass(radix, start, step, butterflies=step, first_twiddle=table_starts[0])
    if len(later) == 1 and later[0] in RADICES:  # one last pass finishes all the parts
        yield FftPass(later[0], start, 1, butterflies=radix, first_twiddle=table_starts[1])
    elif later:
        for part in range(radix):
            yield from _passes(later, table_starts[1:], start + part * step)


@routine
def fft(plan: FftPlan, source: Cursor, stride: int, filled: int, target: Cursor, ahead: Cursor, wanted: int) -> None:
    """Transform source[0], source[stride], ... into `target`, and meanwhile prefetch `wanted` points from `ahead`."""
    zero = points(plan.spare)
    pace = (wanted + plan.prefetchers - 1) // plan.prefetchers  # points for each butterfly, rounded up
    for number in range(len(plan.passes)):
        row = plan.passes[number]
        radix = row[0]
        signal = target + row[1]
        step = row[2]
        butterflies = row[3]
        first_twiddle = row[4]
        if number > 0:  # later passes work in place
            source = signal
            stride = 1
            filled = plan.size

        if radix > LARGEST_UNROLLED:
            _generic_pass(radix, step, plan.twiddles[first_twiddle:], source, stride, filled, zero, signal)
        elif number == 0:
            first_pass(radix, step, plan.twiddles, source, stride, filled, zero, signal)
        else:
            if step > 1:
                middle_pass(radix, step, plan.twiddles, first_twiddle, signal, ahead, pace)
            else:
                last_pass(radix, butterflies, signal, ahead, pace)
            ahead = ahead + pace * butterflies
            wanted -= pace * butterflies
            if wanted <= 0:
                pace = 0


@routine
def _generic_pass(
    radix: int, step: int, twiddles: np.ndarray, source: Cursor, stride: int, filled: int, spare: Cursor, target: Cursor
) -> None:
    """`step` butterflies of any radix, as plain sums of radix^2 terms. spare[0] is zero."""
    inputs = spare + 1
    first_root = step * radix
    for offset in range(step):
        for j in range(radix):
            index = offset + j * step
            inputs[j] = source[index * stride] if index < filled else spare[0]
        for f in range(radix):
            total = inputs[0]
            root = 0  # j f modulo the radix
            for j in range(1, radix):
                root += f if root + f < radix else f - radix
                total = total + inputs[j] * _twiddle(twiddles, first_root + root)
            target[offset + f * step] = total * _twiddle(twiddles, offset * radix + f)


@inline
def _twiddle(twiddles: np.ndarray, index: int) -> Point:
    cos = splat(twiddles, twiddles[2 * index])
    sin = splat(twiddles, twiddles[2 * index + 1])
    return point(cos, sin)
