"""Code generation for the passes of the FFT: loops of unrolled butterflies, one loop for each radix."""

import cmath
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ensemble.kernels.lanes import Emitter, emitting, intrinsic
from ensemble.kernels.vectors import Complex

RADICES = (8, 4, 2, 3, 5, 7)  # other primes take the slow, generic butterfly
Index = ir.IntType(64)


def dft(values: list[Complex]) -> list[Complex]:
    """The transform of a few values, unrolled: halve an even count, and pair up the terms of an odd one."""
    n, half = len(values), len(values) // 2
    if n % 2 == 0:
        even, odd = dft(values[::2]), dft(values[1::2])
        odd = [_turned(value, j, n) for j, value in enumerate(odd)]
        return [e + o for e, o in zip(even, odd, strict=True)] + [e - o for e, o in zip(even, odd, strict=True)]
    sums = [values[j] + values[-j] for j in range(1, half + 1)]
    differences = [(values[j] - values[-j]).over_i() for j in range(1, half + 1)]
    result = [sum(sums, values[0])] * n
    for f in range(1, half + 1):
        angles = [2 * math.pi * f * j / n for j in range(1, half + 1)]
        cosines = sum((value * math.cos(angle) for value, angle in zip(sums, angles, strict=True)), values[0])
        first, *rest = (value * math.sin(angle) for value, angle in zip(differences, angles, strict=True))
        sines = sum(rest, first)
        result[f], result[-f] = cosines + sines, cosines - sines
    return result


def _turned(value: Complex, j: int, n: int) -> Complex:
    """value * exp(-2 pi i j / n), with the cheap eighths of a turn spelled out."""
    if j == 0:
        return value
    if 4 * j >= n and n % 4 == 0:
        return _turned(value, j - n // 4, n).over_i()
    return (value + value.over_i()) * math.sqrt(0.5) if 8 * j == n else value * cmath.exp(-2j * math.pi * j / n)


def _for_radix(emit: Emitter, radix: ir.Value, loop: Callable[[int], None]) -> None:
    for known in RADICES:
        with emit.builder.if_then(emit.builder.icmp_signed("==", radix, Index(known))):
            loop(known)


def _spaced(emit: Emitter, start: ir.Value, step: ir.Value, count: int) -> list[ir.Value]:
    return [emit.at(start, emit.builder.mul(step, Index(j))) for j in range(count)]


def _butterfly(emit: Emitter, inputs: list[ir.Value], outputs: list[ir.Value], twiddles: ir.Value | None) -> None:
    for j, value in enumerate(dft([emit.load(address) for address in inputs])):
        if j and twiddles is not None:
            value = value * Complex(*(emit.load_spread(emit.at(twiddles, 2 * j + i), value.real) for i in (0, 1)))
        emit.store(outputs[j], value)


def _prefetch(emit: Emitter, ahead: ir.Value, pace: ir.Value, number: ir.Value) -> None:
    start = emit.at(ahead, emit.builder.mul(pace, number))
    with cgutils.for_range(emit.builder, pace) as loop:
        emit.prefetch(emit.at(start, loop.index))


@intrinsic
def first_pass(
    _: Any, radix: Any, step: Any, twiddles: Any, source: Any, stride: Any, filled: Any, zero: Any, target: Any
) -> Any:
    """`step` butterflies from a strided source, reading `zero` in place of the points beyond `filled`."""

    def body(emit: Emitter, *arguments: ir.Value) -> None:
        radix, step, twiddles, source, stride, filled, zero, target = arguments
        builder = emit.builder

        def loop(known: int) -> None:
            with cgutils.for_range(builder, step) as offset:
                inputs = _spaced(
                    emit, emit.at(source, builder.mul(offset.index, stride)), builder.mul(step, stride), known
                )
                left = builder.sub(filled, offset.index)
                for j in range(known):
                    inputs[j] = builder.select(
                        builder.icmp_signed("<", builder.mul(step, Index(j)), left), inputs[j], zero
                    )
                turns = emit.at(twiddles, builder.mul(offset.index, Index(2 * known)))
                _butterfly(emit, inputs, _spaced(emit, emit.at(target, offset.index), step, known), turns)

        _for_radix(emit, radix, loop)

    return emitting(types.none, (radix, step, twiddles, source, stride, filled, zero, target), body)


@intrinsic
def middle_pass(_: Any, radix: Any, step: Any, twiddles: Any, first: Any, signal: Any, ahead: Any, pace: Any) -> Any:
    """`step` butterflies in place, with twiddles[first:], each prefetching `pace` points."""

    def body(emit: Emitter, *arguments: ir.Value) -> None:
        radix, step, twiddles, first, signal, ahead, pace = arguments

        def loop(known: int) -> None:
            with cgutils.for_range(emit.builder, step) as offset:
                places = _spaced(emit, emit.at(signal, offset.index), step, known)
                turns = emit.at(emit.at(twiddles, first), emit.builder.mul(offset.index, Index(2 * known)))
                _butterfly(emit, places, places, turns)
                _prefetch(emit, ahead, pace, offset.index)

        _for_radix(emit, radix, loop)

    return emitting(types.none, (radix, step, twiddles, first, signal, ahead, pace), body)


@intrinsic
def last_pass(_: Any, radix: Any, count: Any, signal: Any, ahead: Any, pace: Any) -> Any:
    """`count` butterflies of neighbouring points, which need no twiddles, each prefetching `pace` points."""

    def body(
        emit: Emitter, radix: ir.Value, count: ir.Value, signal: ir.Value, ahead: ir.Value, pace: ir.Value
    ) -> None:
        def loop(known: int) -> None:
            with cgutils.for_range(emit.builder, count) as run:
                places = _spaced(emit, emit.at(signal, emit.builder.mul(run.index, Index(known))), Index(1), known)
                _butterfly(emit, places, places, None)
                _prefetch(emit, ahead, pace, run.index)

        _for_radix(emit, radix, loop)

    return emitting(types.none, (radix, count, signal, ahead, pace), body)
