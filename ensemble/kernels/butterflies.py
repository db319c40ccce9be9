"""Code generation for the passes of the FFT: loops of unrolled butterflies, one loop for each radix.

A butterfly is the transform of `radix` points that lie `step` apart. Its outputs are then multiplied by twiddles,
exp(-2 pi i offset output / (radix step)). Each pass branches on the radix once, outside its loop.
"""

import cmath
import math
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ensemble.kernels.lanes import Context, Definition, Emitter, LanePointer, emitting, intrinsic
from ensemble.kernels.vectors import INT64, Complex

RADICES = (8, 4, 2, 3, 5, 7)  # other primes take the slow, generic butterfly


def dft(values: list[Complex]) -> list[Complex]:
    """The discrete Fourier transform of a few values, unrolled."""
    return _dft_by_halves(values) if len(values) % 2 == 0 else _dft_by_pairs(values)


def _dft_by_halves(values: list[Complex]) -> list[Complex]:
    """For an even count: Cooley and Tukey's step, from the transforms of the even and of the odd terms."""
    even = dft(values[::2])
    odd = [_rotated(value, j, len(values)) for j, value in enumerate(dft(values[1::2]))]
    lower = [e + o for e, o in zip(even, odd, strict=True)]
    upper = [e - o for e, o in zip(even, odd, strict=True)]
    return lower + upper


def _dft_by_pairs(values: list[Complex]) -> list[Complex]:
    """For an odd count: terms j and -j share their cosine and sine, and so do frequencies f and -f."""
    n = len(values)
    positive = range(1, n // 2 + 1)
    sums = [values[j] + values[-j] for j in positive]
    differences = [(values[j] - values[-j]).over_i() for j in positive]
    at_zero = sum(sums, start=values[0])
    result = [at_zero] * n
    for f in positive:
        angles = [2 * math.pi * f * j / n for j in positive]
        cosine_terms = [value * math.cos(angle) for value, angle in zip(sums, angles, strict=True)]
        sine_terms = [value * math.sin(angle) for value, angle in zip(differences, angles, strict=True)]
        cosines = sum(cosine_terms, start=values[0])
        sines = sum(sine_terms[1:], start=sine_terms[0])
        result[f] = cosines + sines
        result[-f] = cosines - sines
    return result


def _rotated(value: Complex, j: int, n: int) -> Complex:
    """value * exp(-2 pi i j / n), with the cheap quarters and eighths of a turn spelled out."""
    if j == 0:
        return value
    if 4 * j >= n and n % 4 == 0:
        return _rotated(value, j - n // 4, n).over_i()
    if 8 * j == n:
        return (value + value.over_i()) * math.sqrt(0.5)
    return value * cmath.exp(-2j * math.pi * j / n)


def _loop_for_each_radix(
    emit: Emitter, radix: ir.Value, count: ir.Value, iteration: Callable[[int, ir.Value], None]
) -> None:
    """Emit `if radix == known: for index in range(count): iteration(known, index)` for each of RADICES."""
    for known in RADICES:
        matches = emit.builder.icmp_signed("==", radix, INT64(known))
        with emit.builder.if_then(matches), cgutils.for_range(emit.builder, count) as loop:
            iteration(known, loop.index)


def _spaced(emit: Emitter, start: ir.Value, step: ir.Value | int, count: int) -> list[ir.Value]:
    """The addresses start, start + step, ..."""
    return [emit.at(start, emit.times(step, j)) for j in range(count)]


def _butterfly(emit: Emitter, inputs: list[ir.Value], outputs: list[ir.Value], twiddles: ir.Value | None) -> None:
    """Transform the points at `inputs` into `outputs`. `twiddles` holds a cosine and a sine for each output."""
    values = [emit.load(address) for address in inputs]
    for j, value in enumerate(dft(values)):
        if j > 0 and twiddles is not None:
            cos = emit.load_broadcast(emit.at(twiddles, 2 * j), like=value.real)
            sin = emit.load_broadcast(emit.at(twiddles, 2 * j + 1), like=value.real)
            value = value * Complex(cos, sin)
        emit.store(outputs[j], value)


def _prefetch(emit: Emitter, ahead: ir.Value, pace: ir.Value, butterfly: ir.Value) -> None:
    """One butterfly's share of the points from `ahead` on: `pace` of them."""
    start = emit.at(ahead, emit.times(pace, butterfly))
    with cgutils.for_range(emit.builder, pace) as loop:
        emit.prefetch(emit.at(start, loop.index))


@intrinsic
def first_pass(
    _: Context,
    radix: types.Integer,
    step: types.Integer,
    twiddles: types.Array,
    source: LanePointer,
    stride: types.Integer,
    filled: types.Integer,
    zero: LanePointer,
    target: LanePointer,
) -> Definition:
    """`step` butterflies from a strided source, reading `zero` in place of the points beyond `filled`."""

    def body(emit: Emitter, *arguments: ir.Value) -> None:
        radix, step, twiddles, source, stride, filled, zero, target = arguments

        def iteration(known: int, offset: ir.Value) -> None:
            first_input = emit.at(source, emit.times(offset, stride))
            inputs = _spaced(emit, first_input, emit.times(step, stride), known)
            remaining = emit.builder.sub(filled, offset)
            for j in range(known):
                is_filled = emit.builder.icmp_signed("<", emit.times(step, j), remaining)
                inputs[j] = emit.builder.select(is_filled, inputs[j], zero)
            outputs = _spaced(emit, emit.at(target, offset), step, known)
            _butterfly(emit, inputs, outputs, emit.at(twiddles, emit.times(offset, 2 * known)))

        _loop_for_each_radix(emit, radix, step, iteration)

    return emitting(types.none, (radix, step, twiddles, source, stride, filled, zero, target), body)


@intrinsic
def middle_pass(
    _: Context,
    radix: types.Integer,
    step: types.Integer,
    twiddles: types.Array,
    first: types.Integer,
    signal: LanePointer,
    ahead: LanePointer,
    pace: types.Integer,
) -> Definition:
    """`step` butterflies in place, with twiddles[first:], each prefetching `pace` points."""

    def body(emit: Emitter, *arguments: ir.Value) -> None:
        radix, step, twiddles, first, signal, ahead, pace = arguments
        of_this_pass = emit.at(twiddles, first)

        def iteration(known: int, offset: ir.Value) -> None:
            places = _spaced(emit, emit.at(signal, offset), step, known)
            _butterfly(emit, places, places, emit.at(of_this_pass, emit.times(offset, 2 * known)))
            _prefetch(emit, ahead, pace, offset)

        _loop_for_each_radix(emit, radix, step, iteration)

    return emitting(types.none, (radix, step, twiddles, first, signal, ahead, pace), body)


@intrinsic
def last_pass(
    _: Context, radix: types.Integer, count: types.Integer, signal: LanePointer, ahead: LanePointer, pace: types.Integer
) -> Definition:
    """`count` butterflies of neighbouring points, which need no twiddles, each prefetching `pace` points."""

    def body(emit: Emitter, *arguments: ir.Value) -> None:
        radix, count, signal, ahead, pace = arguments

        def iteration(known: int, butterfly: ir.Value) -> None:
            places = _spaced(emit, emit.at(signal, emit.times(butterfly, known)), 1, known)
            _butterfly(emit, places, places, twiddles=None)
            _prefetch(emit, ahead, pace, butterfly)

        _loop_for_each_radix(emit, radix, count, iteration)

    return emitting(types.none, (radix, count, signal, ahead, pace), body)
