"""Complex arithmetic on *points* as LLVM IR, in float32 and in 16-bit fixed point, and the DFT written once for both.

A point is one complex sample of many symbols: a vector of real parts, then a vector of imaginary parts.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir

from mcrim_fast.jit.simd import LANES, SHORT_LANES, emit_call, emit_fixed_product, emit_splat

Point = tuple[Any, Any]


class Arithmetic:
    """It emits arithmetic in float32. A weight is a complex64."""

    vector = ir.VectorType(ir.FloatType(), LANES)

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def weight(self, address: Any) -> Point:
        """Return the weight at this address, in every lane."""
        builder = self.builder
        pair = builder.bitcast(address, ir.IntType(32).as_pointer())
        parts = (emit_splat(builder, builder.load(builder.gep(pair, [ir.IntType(32)(k)]))) for k in (0, 1))
        real, imaginary = (builder.bitcast(part, self.vector) for part in parts)
        return real, imaginary

    def first_twiddle(self, weight: Point) -> Point | None:
        """Return what is left to apply of a twiddle whose angle is 0."""
        return None

    def plus_product(self, base: Any, factor: float, value: Any) -> Any:
        if math.isclose(abs(factor), 1):
            return self.builder.fadd(base, value) if factor > 0 else self.builder.fsub(base, value)
        return emit_call(
            self.builder, "fmuladd", ir.Constant(self.vector, [ir.FloatType()(factor)] * LANES), value, base
        )

    def times(self, a: Point, b: Point) -> Point:
        builder = self.builder
        real = emit_call(builder, "fmuladd", builder.fneg(a[1]), b[1], builder.fmul(a[0], b[0]))
        imaginary = emit_call(builder, "fmuladd", a[1], b[0], builder.fmul(a[0], b[1]))
        return real, imaginary

    def power(self, a: Point) -> Any:
        return emit_call(self.builder, "fmuladd", a[0], a[0], self.builder.fmul(a[1], a[1]))

    def plus_and_minus(self, a: Point, b: Point, turns: float) -> Iterator[Point]:
        """Yields a ± b·exp(-2πj·turns). The cosine is factored out of the rotation, and fused with the additions."""
        cosine = math.cos(2 * math.pi * turns)
        sine = -math.sin(2 * math.pi * turns)
        if turns == 0.25:
            b = (b[1], b[0])
            factors = (1.0, -1.0)
        else:
            factors = cosine, cosine
            if turns:
                real = self.plus_product(b[0], -sine / cosine, b[1])
                imaginary = self.plus_product(b[1], sine / cosine, b[0])
                b = (real, imaginary)
        for sign in (1, -1):
            yield self.plus_product(a[0], sign * factors[0], b[0]), self.plus_product(a[1], sign * factors[1], b[1])

    def plus_and_minus_weighted(self, a: Point, b: Point, weight: Point) -> Iterator[Point]:
        """Yields a ± b·weight in six operations, not eight: the difference is 2a less the sum."""
        builder = self.builder

        def fused(x: Any, y: Any, z: Any) -> Any:
            return emit_call(builder, "fmuladd", x, y, z)

        real = fused(builder.fneg(b[1]), weight[1], fused(b[0], weight[0], a[0]))
        imaginary = fused(b[1], weight[0], fused(b[0], weight[1], a[1]))
        yield real, imaginary
        yield self.plus_product(builder.fneg(real), 2, a[0]), self.plus_product(builder.fneg(imaginary), 2, a[1])

    def dft(
        self, read: Callable[[int], tuple[Point, Point | None]], legs: Sequence[int], nonzero: int
    ) -> Iterator[tuple[int, Point]]:
        """Yields (bin, value) of the DFT of point·weight. Reads come late and results early, to spare registers."""
        size = len(legs)
        if size > 2:
            even = dict(self.dft(read, legs[::2], nonzero))
            odd = dict(self.dft(read, legs[1::2], nonzero))
            for k in range(size // 2):
                yield from zip((k, k + size // 2), self.plus_and_minus(even[k], odd[k], k / size), strict=True)
            return
        a, weight = read(legs[0])
        a = self.times(a, weight) if weight else a
        if legs[1] >= nonzero:
            yield from enumerate((a, a))
            return
        b, weight = read(legs[1])
        results = self.plus_and_minus_weighted(a, b, weight) if weight else self.plus_and_minus(a, b, 0)
        yield from enumerate(results)


class FixedArithmetic(Arithmetic):
    """It emits arithmetic in fractions of 2¹⁵. A weight is four int16: each part twice, as 32 bits broadcast freely.

    Twiddles also scale the points, so that they neither overflow nor fade; the first is real, but not 1.
    """

    vector = ir.VectorType(ir.IntType(16), SHORT_LANES)

    def first_twiddle(self, weight: Point) -> Point | None:
        return weight[0], None

    def plus_product(self, base: Any, factor: float, value: Any) -> Any:
        if not math.isclose(abs(factor), 1):
            constant = ir.Constant(self.vector, [round(abs(factor) * 2**15)] * SHORT_LANES)
            value = emit_fixed_product(self.builder, value, constant)
        return self.builder.add(base, value) if factor > 0 else self.builder.sub(base, value)

    def times(self, a: Point, b: Point) -> Point:
        real, imaginary = (emit_fixed_product(self.builder, part, b[0]) for part in a)
        if b[1] is None:
            return real, imaginary
        turned = [emit_fixed_product(self.builder, part, b[1]) for part in a]
        return self.builder.sub(real, turned[1]), self.builder.add(imaginary, turned[0])

    def power(self, a: Point) -> Any:
        return self.builder.add(*(emit_fixed_product(self.builder, part, part) for part in a))

    def plus_and_minus_weighted(self, a: Point, b: Point, weight: Point) -> Iterator[Point]:
        return self.plus_and_minus(a, self.times(b, weight), 0)
