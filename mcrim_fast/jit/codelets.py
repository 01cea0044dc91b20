"""Straight-line code that must stay in registers: FFT butterflies and a tile transpose.

It is unrolled here, as LLVM IR, because Numba would take minutes to type the same code written out. The arrays of
points choose the precision: float32, or int32 for two symbols' 16 bits in each element.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mcrim_fast.jit.arithmetic import Arithmetic, FixedArithmetic, Point
from mcrim_fast.jit.simd import (
    LANES,
    emit_address,
    emit_any_at_least,
    emit_larger,
    emit_prefetch,
    emit_shuffle,
    primitive,
)

_RADICES = (4, 8)  # 16 spills registers even with AVX-512, and is no faster
POINT = 2 * LANES
_FLOATS = Arithmetic.vector


class _Walk:
    """Access by (array, at, step, stride): leg t of item i is element at + i·step + t·stride."""

    def __init__(self, context: Any, maths: Arithmetic, kind: Any, value: Any) -> None:
        self.context = context
        self.maths = maths
        self.builder = maths.builder
        self.kind = kind[0]
        self.array, self.at, self.step, self.stride = cgutils.unpack_tuple(self.builder, value)

    def place(self, i: Any, leg: int) -> Any:
        builder = self.builder
        return builder.add(builder.add(self.at, builder.mul(i, self.step)), builder.mul(self.stride, i.type(leg)))

    def address(self, at: Any, target: Any) -> Any:
        return emit_address(self.context, self.builder, self.kind, self.array, at, target)

    def _parts(self, i: Any, leg: int) -> list[Any]:
        start = self.builder.mul(self.place(i, leg), i.type(POINT))
        return [self.address(self.builder.add(start, i.type(part)), self.maths.vector) for part in (0, LANES)]

    def read(self, i: Any, leg: int) -> Point:
        real, imaginary = (self.builder.load(at, align=4) for at in self._parts(i, leg))
        return real, imaginary

    def write(self, i: Any, leg: int, point: Point) -> None:
        for part, at in zip(point, self._parts(i, leg), strict=True):
            self.builder.store(part, at, align=4)

    def write_power(self, i: Any, leg: int, point: Point) -> None:
        at = self.builder.mul(self.place(i, leg), i.type(self.maths.vector.count))
        self.builder.store(self.maths.power(point), self.address(at, self.maths.vector), align=2)

    def weight(self, i: Any, leg: int) -> Point:
        return self.maths.weight(self.address(self.place(i, leg), ir.FloatType()))

    def twiddle(self, i: Any, leg: int) -> Point | None:
        return self.weight(i, leg) if leg else self.maths.first_twiddle(self.weight(i, leg))


def _walk_type(walk: Any) -> Any:
    return types.Tuple([walk[0], types.intp, types.intp, types.intp])


class _Pass:
    """`count` DFTs of size `radix` from `source` to `target`, each with the next `radix` complex weights."""

    def __init__(self, context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> None:
        self.context = context
        self.builder = builder
        self.maths = Arithmetic(builder) if kinds[2][0].dtype == types.float32 else FixedArithmetic(builder)
        self.radix, self.count = values[:2]
        self.source, self.target, self.weights = (_Walk(context, self.maths, kinds[i], values[i]) for i in (2, 3, 4))

    def each(self) -> Iterator[tuple[int, Any]]:
        """Emits one loop for each radix, and yields (radix, loop counter) inside it."""
        for size in _RADICES:
            chosen = self.builder.icmp_signed("==", self.radix, self.radix.type(size))
            with self.builder.if_then(chosen), cgutils.for_range(self.builder, self.count) as loop:
                self.weights.step = self.radix.type(size)  # the same value, but now a constant
                yield size, loop.index

    def transformed(
        self, size: int, i: Any, weigh: Callable[[Any, int], Point | None] | None = None, nonzero: int | None = None
    ) -> Iterator[tuple[int, Point]]:
        def read(leg: int) -> tuple[Point, Point | None]:
            return self.source.read(i, leg), weigh(i, leg) if weigh else None

        return self.maths.dft(read, range(size), nonzero or size)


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
        for leg, point in run.transformed(size, i, nonzero=int(size * nonzero_share)):
            twiddle = run.weights.twiddle(i, leg)
            run.target.write(i, leg, run.maths.times(point, twiddle) if twiddle else point)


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
        for leg, point in run.transformed(size, i):
            run.target.write(i, leg, point)


@_codelet()
def merge_innermost(run: _Pass, upcoming: Any, at: Any) -> None:
    """Weights on every leg (the filter), then the DFT. Each point also fetches two upcoming samples into the cache."""
    builder = run.builder
    for size, i in run.each():
        for leg in range(0, size, 4):
            ahead = builder.add(builder.mul(i, i.type(2 * size)), i.type(2 * leg))
            emit_prefetch(run.context, builder, upcoming[0], upcoming[1], builder.add(at[1], ahead))
        for leg, point in run.transformed(size, i, run.weights.weight):
            run.target.write(i, leg, point)


@_codelet()
def merge(run: _Pass) -> None:
    """Decimation in time, from scrambled towards natural order: twiddles, then the DFT."""
    for size, i in run.each():
        for leg, point in run.transformed(size, i, run.weights.twiddle):
            run.target.write(i, leg, point)


@_codelet(types.intp)
def merge_and_screen(run: _Pass, bar: Any, contenders: Any) -> Any:
    """As `merge`, for the lower legs only. Lists in `contenders`, and counts, the DFTs with a power up to `bar`."""
    builder = run.builder
    found = cgutils.alloca_once_value(builder, run.count.type(0))
    for size, i in run.each():
        powers = []
        for leg, point in run.transformed(size, i, run.weights.twiddle):
            if leg < size // 2:
                run.target.write(i, leg, point)
                powers.append(run.maths.power(point))
        top = functools.reduce(functools.partial(emit_larger, builder), powers)
        count = builder.load(found)
        builder.store(i, emit_address(run.context, builder, contenders[0], contenders[1], count, i.type))
        builder.store(builder.add(count, builder.zext(emit_any_at_least(builder, top, bar[1]), i.type)), found)
    return builder.load(found)


@_codelet()
def merge_to_powers(run: _Pass) -> None:
    """As `merge`, for the lower legs only, of which the target takes just the power: one vector each."""
    for size, i in run.each():
        for leg, point in run.transformed(size, i, run.weights.twiddle):
            if leg < size // 2:
                run.target.write_power(i, leg, point)


@_codelet()
def to_powers(run: _Pass) -> None:
    """No DFT: the powers of `count` points."""
    with cgutils.for_range(run.builder, run.count) as loop:
        run.target.write_power(loop.index, 0, run.source.read(loop.index, 0))


@_codelet()
def add_product(run: _Pass) -> None:
    """No DFT: the first target point gains the first source point times the first weight."""
    first = run.count.type(0)
    total, _ = run.maths.plus_and_minus_weighted(
        run.target.read(first, 0), run.source.read(first, 0), run.weights.weight(first, 0)
    )
    run.target.write(first, 0, total)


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
