"""Straight-line code that must stay in registers: FFT butterflies and a tile transpose.

It is unrolled here, as LLVM IR, because Numba would take minutes to type the same code written out. A *point* is
one complex sample of LANES symbols: a vector of real parts, then a vector of imaginary parts.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mcrim_fast.jit.simd import (
    LANES,
    emit_address,
    emit_any_at_least,
    emit_call,
    emit_prefetch,
    emit_shuffle,
    emit_splat,
    primitive,
)

_RADICES = (4, 8)  # 16 spills registers even with AVX-512, and is no faster
POINT = 2 * LANES
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_Point = tuple[Any, Any]


class _Arithmetic:
    """Emits complex arithmetic on points."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def plus_product(self, base: Any, factor: float, value: Any) -> Any:
        if math.isclose(abs(factor), 1):
            return self.builder.fadd(base, value) if factor > 0 else self.builder.fsub(base, value)
        return emit_call(self.builder, "fmuladd", ir.Constant(_FLOATS, [ir.FloatType()(factor)] * LANES), value, base)

    def times(self, a: _Point, b: _Point) -> _Point:
        builder = self.builder
        real = emit_call(builder, "fmuladd", builder.fneg(a[1]), b[1], builder.fmul(a[0], b[0]))
        return real, emit_call(builder, "fmuladd", a[1], b[0], builder.fmul(a[0], b[1]))

    def power(self, a: _Point) -> Any:
        return emit_call(self.builder, "fmuladd", a[0], a[0], self.builder.fmul(a[1], a[1]))

    def plus_and_minus(self, a: _Point, b: _Point, turns: float) -> Iterator[_Point]:
        """a ± b·exp(-2πj·turns). The cosine is factored out of the rotation, so that it rides on the additions."""
        cosine, sine = math.cos(2 * math.pi * turns), -math.sin(2 * math.pi * turns)
        if turns == 0.25:
            b, factors = (b[1], b[0]), (1.0, -1.0)
        else:
            factors = cosine, cosine
            if turns:
                b = self.plus_product(b[0], -sine / cosine, b[1]), self.plus_product(b[1], sine / cosine, b[0])
        for sign in (1, -1):
            yield self.plus_product(a[0], sign * factors[0], b[0]), self.plus_product(a[1], sign * factors[1], b[1])

    def plus_and_minus_weighted(self, a: _Point, b: _Point, weight: _Point) -> Iterator[_Point]:
        """a ± b·weight in six operations, not eight: the difference is 2a less the sum."""
        builder = self.builder

        def fused(x: Any, y: Any, z: Any) -> Any:
            return emit_call(builder, "fmuladd", x, y, z)

        real = fused(builder.fneg(b[1]), weight[1], fused(b[0], weight[0], a[0]))
        imaginary = fused(b[1], weight[0], fused(b[0], weight[1], a[1]))
        yield real, imaginary
        yield self.plus_product(builder.fneg(real), 2, a[0]), self.plus_product(builder.fneg(imaginary), 2, a[1])

    def dft(
        self, read: Callable[[int], tuple[_Point, _Point | None]], legs: Sequence[int], nonzero: int
    ) -> Iterator[tuple[int, _Point]]:
        """(bin, value) pairs of the DFT of point·weight. Reads come late and results early, to spare registers."""
        size = len(legs)
        if size > 2:
            even, odd = dict(self.dft(read, legs[::2], nonzero)), dict(self.dft(read, legs[1::2], nonzero))
            for k in range(size // 2):
                yield from zip((k, k + size // 2), self.plus_and_minus(even[k], odd[k], k / size), strict=True)
            return
        a, weight = read(legs[0])
        a = self.times(a, weight) if weight else a
        if legs[1] >= nonzero:
            yield from enumerate((a, a))
            return
        b, weight = read(legs[1])
        yield from enumerate(self.plus_and_minus_weighted(a, b, weight) if weight else self.plus_and_minus(a, b, 0))


class _Walk:
    """Access by (array, at, step, stride): leg t of item i is element at + i·step + t·stride."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.kind = context, builder, kind[0]
        self.array, self.at, self.step, self.stride = cgutils.unpack_tuple(builder, value)

    def place(self, i: Any, leg: int) -> Any:
        builder = self.builder
        return builder.add(builder.add(self.at, builder.mul(i, self.step)), builder.mul(self.stride, i.type(leg)))

    def address(self, at: Any, target: Any = _FLOATS) -> Any:
        return emit_address(self.context, self.builder, self.kind, self.array, at, target)

    def _parts(self, i: Any, leg: int) -> list[Any]:
        start = self.builder.mul(self.place(i, leg), i.type(POINT))
        return [self.address(self.builder.add(start, i.type(part))) for part in (0, LANES)]

    def read(self, i: Any, leg: int) -> _Point:
        real, imaginary = (self.builder.load(at, align=4) for at in self._parts(i, leg))
        return real, imaginary

    def write(self, i: Any, leg: int, point: _Point) -> None:
        for part, at in zip(point, self._parts(i, leg), strict=True):
            self.builder.store(part, at, align=4)

    def weight(self, i: Any, leg: int) -> _Point:
        """A complex64 element, in every lane."""
        builder, pair = self.builder, self.address(self.place(i, leg), ir.FloatType())
        real, imaginary = (emit_splat(builder, builder.load(builder.gep(pair, [i.type(k)]))) for k in (0, 1))
        return real, imaginary


def _walk_type(walk: Any) -> Any:
    return types.Tuple([walk[0], types.intp, types.intp, types.intp])


class _Pass:
    """`count` DFTs of size `radix` from `source` to `target`, each with the next `radix` complex weights."""

    def __init__(self, context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> None:
        self.context, self.builder, self.maths = context, builder, _Arithmetic(builder)
        self.radix, self.count = values[:2]
        self.source, self.target, self.weights = (_Walk(context, builder, kinds[i], values[i]) for i in (2, 3, 4))

    def each(self) -> Iterator[tuple[int, Any]]:
        """Emits one loop for each radix, and yields (radix, loop counter) inside it."""
        for size in _RADICES:
            chosen = self.builder.icmp_signed("==", self.radix, self.radix.type(size))
            with self.builder.if_then(chosen), cgutils.for_range(self.builder, self.count) as loop:
                self.weights.step = self.radix.type(size)  # the same value, but now a constant
                yield size, loop.index

    def transformed(self, size: int, i: Any, first_weighted: int, nonzero: int) -> Iterator[tuple[int, _Point]]:
        def read(leg: int) -> tuple[_Point, _Point | None]:
            return self.source.read(i, leg), self.weights.weight(i, leg) if leg >= first_weighted else None

        return self.maths.dft(read, range(size), nonzero)


def _codelet(result: Any = types.void) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic (radix, count, source, target, weights, *more) of a function that emits a pass.

    The three are walks. Each further argument reaches the function as (Numba type, LLVM value).
    """

    def wrap(body: Callable[..., Any]) -> Any:
        @functools.wraps(body)
        def define(*kinds: Any) -> Any:
            def emit(context: Any, builder: Any, *values: Any) -> Any:
                return body(_Pass(context, builder, kinds, values), *zip(kinds[5:], values[5:], strict=True))

            return result(types.intp, types.intp, *map(_walk_type, kinds[2:5]), *kinds[5:]), emit

        return primitive(define)

    return wrap


def _split(run: _Pass, nonzero_share: float) -> None:
    for size, i in run.each():
        for leg, point in run.transformed(size, i, size, int(size * nonzero_share)):
            run.target.write(i, leg, run.maths.times(point, run.weights.weight(i, leg)) if leg else point)


@_codelet()
def split(run: _Pass) -> None:
    """Decimation in frequency, from natural towards scrambled order: DFT, then twiddles."""
    _split(run, 1)


@_codelet()
def split_padded(run: _Pass) -> None:
    """As `split`, taking the upper legs as zero."""
    _split(run, 0.5)


@_codelet()
def split_innermost(run: _Pass) -> None:
    for size, i in run.each():
        for leg, point in run.transformed(size, i, size, size):
            run.target.write(i, leg, point)


@_codelet()
def merge_innermost(run: _Pass, upcoming: Any, at: Any) -> None:
    """Weights on every leg (the filter), then the DFT. Each point also fetches two upcoming samples into the cache."""
    builder = run.builder
    for size, i in run.each():
        for leg in range(0, size, 4):
            ahead = builder.add(builder.mul(i, i.type(2 * size)), i.type(2 * leg))
            emit_prefetch(run.context, builder, upcoming[0], upcoming[1], builder.add(at[1], ahead))
        for leg, point in run.transformed(size, i, 0, size):
            run.target.write(i, leg, point)


@_codelet()
def merge(run: _Pass) -> None:
    """Decimation in time, from scrambled towards natural order: twiddles, then the DFT."""
    for size, i in run.each():
        for leg, point in run.transformed(size, i, 1, size):
            run.target.write(i, leg, point)


@_codelet(types.intp)
def merge_and_screen(run: _Pass, bar: Any, contenders: Any) -> Any:
    """As `merge`, for the lower legs only. Lists in `contenders`, and counts, the DFTs with a power up to `bar`."""
    builder = run.builder
    found = cgutils.alloca_once_value(builder, run.count.type(0))
    for size, i in run.each():
        powers = []
        for leg, point in run.transformed(size, i, 1, size):
            if leg < size // 2:
                run.target.write(i, leg, point)
                powers.append(run.maths.power(point))
        top = functools.reduce(lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), powers)
        count = builder.load(found)
        builder.store(i, emit_address(run.context, builder, contenders[0], contenders[1], count, i.type))
        builder.store(builder.add(count, builder.zext(emit_any_at_least(builder, top, bar[1]), i.type)), found)
    return builder.load(found)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """First within blocks of four lanes, then the blocks themselves: every CPU has quick shuffles for both."""

    def zipped(half: int) -> list[int]:
        return [lane // 4 * 4 + 2 * half + lane % 4 // 2 + LANES * (lane % 2) for lane in range(LANES)]

    def unzipped(half: int) -> list[int]:
        return [lane // 4 * 8 + 4 * half + lane % 4 for lane in range(LANES)]

    for distance, lanes in [(2, zipped), (1, zipped), (4, unzipped), (8, unzipped)][: LANES.bit_length() - 1]:
        rows = [
            emit_shuffle(builder, rows[row & ~distance], rows[row | distance], lanes(row // distance % 2))
            for row in range(LANES)
        ]
    return rows


@primitive
def transpose(source: Any, target: Any) -> Any:
    """Transpose a tile of LANES by LANES floats. Each side is (array, at, last_row, pitch), in its own elements.

    Rows past `last_row` stand for that row, which fills or drops the spare lanes of a short batch.
    """

    def emit(context: Any, builder: Any, *sides: Any) -> None:
        def row_addresses(kind: Any, side: Any) -> Iterator[Any]:
            array, at, last_row, pitch = cgutils.unpack_tuple(builder, side)
            for row in map(at.type, range(LANES)):
                clamped = builder.select(builder.icmp_signed("<", row, last_row), row, last_row)
                yield emit_address(
                    context, builder, kind[0], array, builder.add(at, builder.mul(clamped, pitch)), _FLOATS
                )

        rows = _transposed(builder, [builder.load(at, align=4) for at in row_addresses(source, sides[0])])
        for row, at in zip(rows, row_addresses(target, sides[1]), strict=True):
            builder.store(row, at, align=4)

    return types.void(_walk_type(source), _walk_type(target)), emit
