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
FOLDED_SPAN = 1.75
_FLOATS = Arithmetic.vector


class _Walk:
    """It addresses an array by (array, at, step, stride): leg t of item i is element at + i·step + t·stride."""

    def __init__(self, context: Any, arithmetic: Arithmetic, kind: Any, value: Any) -> None:
        self.context = context
        self.arithmetic = arithmetic
        self.builder = arithmetic.builder
        self.kind = kind[0]
        self.array, self.at, self.step, self.stride = cgutils.unpack_tuple(self.builder, value)

    def place(self, i: Any, leg: int) -> Any:
        builder = self.builder
        return builder.add(builder.add(self.at, builder.mul(i, self.step)), builder.mul(self.stride, i.type(leg)))

    def address(self, at: Any, target: Any) -> Any:
        return emit_address(self.context, self.builder, self.kind, self.array, at, target)

    def _parts(self, i: Any, leg: int) -> list[Any]:
        start = self.builder.mul(self.place(i, leg), i.type(POINT))
        return [self.address(self.builder.add(start, i.type(part)), self.arithmetic.vector) for part in (0, LANES)]

    def read(self, i: Any, leg: int) -> Point:
        real, imaginary = (self.builder.load(at, align=4) for at in self._parts(i, leg))
        return real, imaginary

    def write(self, i: Any, leg: int, point: Point) -> None:
        for part, at in zip(point, self._parts(i, leg), strict=True):
            self.builder.store(part, at, align=4)

    def write_power(self, i: Any, leg: int, point: Point) -> None:
        at = self.builder.mul(self.place(i, leg), i.type(self.arithmetic.vector.count))
        self.builder.store(self.arithmetic.power(point), self.address(at, self.arithmetic.vector), align=2)

    def weight(self, i: Any, leg: int) -> Point:
        return self.arithmetic.weight(self.address(self.place(i, leg), ir.FloatType()))

    def twiddle(self, i: Any, leg: int) -> Point | None:
        return self.weight(i, leg) if leg else self.arithmetic.first_twiddle(self.weight(i, leg))


def _walk_type(walk: Any) -> Any:
    return types.Tuple([walk[0], types.intp, types.intp, types.intp])


class _Pass:
    """It emits `count` DFTs of size `radix` from `source` to `target`, each with the next `radix` complex weights."""

    def __init__(self, context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> None:
        self.context = context
        self.builder = builder
        self.arithmetic = Arithmetic(builder) if kinds[2][0].dtype == types.float32 else FixedArithmetic(builder)
        self.radix = values[0]
        self.count = values[1]
        self.source = _Walk(context, self.arithmetic, kinds[2], values[2])
        self.target = _Walk(context, self.arithmetic, kinds[3], values[3])
        self.weights = _Walk(context, self.arithmetic, kinds[4], values[4])

    def each(self) -> Iterator[tuple[int, Any]]:
        """Emits one loop for each radix, and yields (radix, loop counter) inside it."""
        for size in _RADICES:
            chosen = self.builder.icmp_signed("==", self.radix, self.radix.type(size))
            with self.builder.if_then(chosen), cgutils.for_range(self.builder, self.count) as loop:
                self.weights.step = self.radix.type(size)  # the same value, but now a constant
                yield size, loop.index

    def transformed(
        self, size: int, i: Any, weight_of: Callable[[Any, int], Point | None] | None = None, nonzero: int | None = None
    ) -> Iterator[tuple[int, Point]]:
        def read(leg: int) -> tuple[Point, Point | None]:
            point = self.source.read(i, leg)
            weight = weight_of(i, leg) if weight_of else None
            return point, weight

        return self.arithmetic.dft(read, range(size), nonzero or size)


def _codelet(result: Any = types.void) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic (radix, count, source, target, weights, *more) of a function that emits a pass.

    The three are walks. Each further argument reaches the function as (Numba type, LLVM value).
    """

    def wrap(body: Callable[..., Any]) -> Any:
        @functools.wraps(body)
        def define(*kinds: Any) -> Any:
            def emit(context: Any, builder: Any, *values: Any) -> Any:
                run = _Pass(context, builder, kinds, values)
                more = zip(kinds[5:], values[5:], strict=True)
                return body(run, *more)

            return result(types.intp, types.intp, *map(_walk_type, kinds[2:5]), *kinds[5:]), emit

        return primitive(define)

    return wrap


def _write_twiddled(run: _Pass, i: Any, bins: Iterator[tuple[int, Point]]) -> None:
    for leg, point in bins:
        twiddle = run.weights.twiddle(i, leg)
        run.target.write(i, leg, run.arithmetic.times(point, twiddle) if twiddle else point)


def _split(run: _Pass, nonzero_share: float) -> None:
    for size, i in run.each():
        _write_twiddled(run, i, run.transformed(size, i, nonzero=int(size * nonzero_share)))


@_codelet()
def split(run: _Pass) -> None:
    """Run a pass of decimation in frequency, from natural towards scrambled order: the DFT, then twiddles."""
    _split(run, 1)


@_codelet()
def split_padded(run: _Pass) -> None:
    """Run the pass of `split`, taking the upper legs as zero."""
    _split(run, 0.5)


@_codelet()
def split_folded(run: _Pass, taper: Any) -> None:
    """Run the pass of `split` on a source of FOLDED_SPAN times its size, times `taper`, and folded onto itself.

    `taper` has twice as many weights for each DFT as that has legs.
    """
    builder = run.builder

    def tapered(size: int, i: Any, leg: int) -> tuple[Point, Point]:
        at = builder.add(builder.mul(i, i.type(2 * size)), i.type(leg))
        address = emit_address(run.context, builder, taper[0], taper[1], at, ir.FloatType())
        return run.source.read(i, leg), run.arithmetic.weight(address)

    def folded(size: int, i: Any, leg: int) -> tuple[Point, None]:
        lower = run.arithmetic.times(*tapered(size, i, leg))
        if leg + size >= FOLDED_SPAN * size:
            return lower, None
        total, _ = run.arithmetic.plus_and_minus_weighted(lower, *tapered(size, i, leg + size))
        return total, None

    for size, i in run.each():
        _write_twiddled(run, i, run.arithmetic.dft(functools.partial(folded, size, i), range(size), size))


@_codelet()
def split_innermost(run: _Pass) -> None:
    """Run the last pass of decimation in frequency, which has no twiddles."""
    for size, i in run.each():
        for leg, point in run.transformed(size, i):
            run.target.write(i, leg, point)


@_codelet()
def split_to_powers(run: _Pass) -> None:
    """Run the pass of `split_innermost`, and write just the powers: one vector each."""
    for size, i in run.each():
        for leg, point in run.transformed(size, i):
            run.target.write_power(i, leg, point)


@_codelet()
def merge_innermost(run: _Pass, upcoming: Any, at: Any) -> None:
    """Multiply every leg by its weight (the filter), then take the DFT. Each point prefetches two upcoming samples."""
    builder = run.builder
    for size, i in run.each():
        for leg in range(0, size, 4):
            ahead = builder.add(builder.mul(i, i.type(2 * size)), i.type(2 * leg))
            emit_prefetch(run.context, builder, upcoming[0], upcoming[1], builder.add(at[1], ahead))
        for leg, point in run.transformed(size, i, run.weights.weight):
            run.target.write(i, leg, point)


@_codelet()
def merge(run: _Pass) -> None:
    """Run a pass of decimation in time, from scrambled towards natural order: twiddles, then the DFT."""
    for size, i in run.each():
        for leg, point in run.transformed(size, i, run.weights.twiddle):
            run.target.write(i, leg, point)


@_codelet(types.intp)
def merge_and_compare(run: _Pass, threshold: Any, strong: Any) -> Any:
    """Run the pass of `merge` for the lower legs only.

    It lists in `strong` the DFTs with a power of at least `threshold` in some lane, and returns how many there are.
    """
    builder = run.builder
    found = cgutils.alloca_once_value(builder, run.count.type(0))
    for size, i in run.each():
        powers = []
        for leg, point in run.transformed(size, i, run.weights.twiddle):
            if leg < size // 2:
                run.target.write(i, leg, point)
                powers.append(run.arithmetic.power(point))
        top = functools.reduce(functools.partial(emit_larger, builder), powers)
        count = builder.load(found)
        builder.store(i, emit_address(run.context, builder, strong[0], strong[1], count, i.type))
        is_strong = emit_any_at_least(builder, top, threshold[1])
        builder.store(builder.add(count, builder.zext(is_strong, i.type)), found)
    return builder.load(found)


@_codelet()
def merge_to_powers(run: _Pass) -> None:
    """Run the pass of `merge` for the lower legs only, and write just their powers: one vector each."""
    for size, i in run.each():
        for leg, point in run.transformed(size, i, run.weights.twiddle):
            if leg < size // 2:
                run.target.write_power(i, leg, point)


@_codelet()
def to_powers(run: _Pass) -> None:
    """Write the powers of `count` points, with no DFT."""
    with cgutils.for_range(run.builder, run.count) as loop:
        run.target.write_power(loop.index, 0, run.source.read(loop.index, 0))


@_codelet()
def add_product(run: _Pass) -> None:
    """Add the first source point times the first weight to the first target point, with no DFT."""
    first = run.count.type(0)
    total, _ = run.arithmetic.plus_and_minus_weighted(
        run.target.read(first, 0), run.source.read(first, 0), run.weights.weight(first, 0)
    )
    run.target.write(first, 0, total)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose within blocks of four lanes, then the blocks themselves: every CPU has quick shuffles for both."""

    def zipped(half: int) -> list[int]:
        return [lane // 4 * 4 + 2 * half + lane % 4 // 2 + LANES * (lane % 2) for lane in range(LANES)]

    def unzipped(half: int) -> list[int]:
        return [lane // 4 * 8 + 4 * half + lane % 4 for lane in range(LANES)]

    stages = [(2, zipped), (1, zipped), (4, unzipped), (8, unzipped)]
    log2_lanes = LANES.bit_length() - 1
    for distance, lanes in stages[:log2_lanes]:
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
                start = builder.add(at, builder.mul(clamped, pitch))
                yield emit_address(context, builder, kind[0], array, start, _FLOATS)

        rows = _transposed(builder, [builder.load(at, align=4) for at in row_addresses(source, sides[0])])
        for row, at in zip(rows, row_addresses(target, sides[1]), strict=True):
            builder.store(row, at, align=4)

    return types.void(_walk_type(source), _walk_type(target)), emit
