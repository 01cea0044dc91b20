"""A SIMD vector type for Numba, as wide as the CPU that it compiles for.

A vector has LANES numbers of one type, or SHORT_LANES of int16. Arithmetic works lane by lane, and a scalar operand
fills every lane. Loads and stores treat a C-contiguous array as flat, and obey NUMBA_BOUNDSCHECK.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any


def _cpu_features() -> list[str]:
    chosen = numba.config.CPU_FEATURES
    features: str = codegen.get_host_cpu_features() if chosen is None else chosen
    return features.split(",")


def _float_lanes(features: list[str]) -> int:
    if "+avx512f" in features:
        return 16
    if "+avx" in features:
        return 8
    return 4


def _fixed_products(triple: str, features: list[str]) -> dict[int, str]:
    """Return the target's intrinsics for `emit_fixed_product`, by the int16 lanes that each takes."""
    if triple.startswith(("aarch64", "arm64")):  # every such CPU has NEON, but not every system lists it
        return {8: "llvm.aarch64.neon.sqrdmulh.v8i16"}
    x86 = [
        ("+ssse3", 8, "llvm.x86.ssse3.pmul.hr.sw.128"),
        ("+avx2", 16, "llvm.x86.avx2.pmul.hr.sw"),
        ("+avx512bw", 32, "llvm.x86.avx512.pmul.hr.sw.512"),
    ]
    return {lanes: name for feature, lanes, name in x86 if feature in features}


_features = _cpu_features()
LANES = _float_lanes(_features)
SHORT_LANES = 2 * LANES
_FIXED_PRODUCTS = _fixed_products(binding.get_process_triple(), _features)
FIXED_POINT = any(lanes <= SHORT_LANES for lanes in _FIXED_PRODUCTS)  # whether `emit_fixed_product` has an instruction
_INT32 = ir.IntType(32)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = SHORT_LANES if dtype == types.int16 else LANES
        super().__init__(f"{dtype}x{self.lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


_FLOATS = VectorType(types.float32)
_INTS = VectorType(types.int32)
_LONGS = VectorType(types.int64)


def primitive(define: Callable[..., Any]) -> Any:
    """Make an intrinsic of a function from argument types to (signature, emit(context, builder, *values))."""

    def typer(_: Any, *kinds: Any) -> Any:
        if len(kinds) == 1 and isinstance(kinds[0], types.BaseTuple):
            kinds = tuple(kinds[0])
        signature, emit = define(*map(types.unliteral, kinds))

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[0]), kinds, signature.args, strict=True)
            result = emit(context, builder, *(context.cast(builder, *cast) for cast in given))
            return context.get_dummy_value() if signature.return_type == types.void else result

        return signature.return_type(types.StarArgTuple.from_types(kinds)), build

    typer.__name__ = define.__name__
    return intrinsic(typer)


def emit_shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes)))


def emit_splat(builder: Any, scalar: Any) -> Any:
    lanes = SHORT_LANES if scalar.type == ir.IntType(16) else LANES
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, lanes), None), scalar, _INT32(0))
    return emit_shuffle(builder, first, first, [0] * lanes)


def emit_call(builder: Any, name: str, *operands: Any) -> Any:
    """Call an LLVM intrinsic whose operands and result are vectors of one type."""
    kind = operands[0].type
    element = "f32" if kind.element == ir.FloatType() else str(kind.element)
    declared = ir.FunctionType(kind, [kind] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.v{kind.count}{element}")
    return builder.call(function, operands)


def _emit_halves(builder: Any, a: Any) -> tuple[Any, Any]:
    """Return the lower and the upper half of a vector's lanes."""
    half = a.type.count // 2
    low = emit_shuffle(builder, a, a, range(half))
    high = emit_shuffle(builder, a, a, range(half, 2 * half))
    return low, high


def emit_fixed_product(builder: Any, a: Any, b: Any) -> Any:
    """Return a·b / 2¹⁵ in int16 lanes, rounded to the nearest, and halves upwards.

    The product of -2¹⁵ and -2¹⁵ does not fit: x86 wraps it and ARM saturates it. `modem/fixed_point.py` avoids it.
    """
    kind = a.type
    if not FIXED_POINT:
        wide = ir.VectorType(_INT32, kind.count)
        product = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
        rounded = builder.add(product, ir.Constant(wide, [1 << 14] * kind.count))
        return builder.trunc(builder.ashr(rounded, ir.Constant(wide, [15] * kind.count)), kind)
    if kind.count not in _FIXED_PRODUCTS:
        a_low, a_high = _emit_halves(builder, a)
        b_low, b_high = _emit_halves(builder, b)
        low = emit_fixed_product(builder, a_low, b_low)
        high = emit_fixed_product(builder, a_high, b_high)
        return emit_shuffle(builder, low, high, range(kind.count))
    name = _FIXED_PRODUCTS[kind.count]
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 2), name)
    return builder.call(function, [a, b])


def _emit_compare(builder: Any, relation: str, a: Any, b: Any) -> Any:
    if isinstance(a.type.element, ir.IntType):
        return builder.icmp_signed(relation, a, b)
    return builder.fcmp_ordered(relation, a, b)


def emit_larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_emit_compare(builder, ">", a, b), a, b)


def emit_any_at_least(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(_emit_compare(builder, ">=", a, b), ir.IntType(a.type.count))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def emit_address(context: Any, builder: Any, kind: Any, array: Any, at: Any, target: Any) -> Any:
    """Return a pointer to a value of LLVM type `target` that starts at flat element `at`."""
    if kind.layout != "C":
        raise numba.TypingError("vector access needs a C-contiguous array")
    model = context.data_model_manager[kind]
    if context.enable_boundscheck:
        span = context.get_abi_sizeof(target) // context.get_abi_sizeof(context.get_data_type(kind.dtype))
        for edge in (at, builder.add(at, at.type(max(span, 1) - 1))):
            cgutils.do_boundscheck(context, builder, edge, model.get(builder, array, "nitems"))
    element = builder.gep(model.get(builder, array, "data"), [at], inbounds=True)
    return builder.bitcast(element, target.as_pointer())


def emit_prefetch(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> None:
    """Start fetching an element into the L2 cache. Harmless past the array's end."""
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(element, cgutils.voidptr_t), _INT32(0), _INT32(2), _INT32(1)])


def _vector_of(array: Any) -> VectorType:
    return _FLOATS if array.dtype == types.complex64 else VectorType(array.dtype)


@primitive
def load(array: Any, at: Any) -> Any:
    """Return LANES elements from `at` on. Of a complex64 array, it returns LANES / 2 as interleaved floats."""
    kind = _vector_of(array)

    def emit(context: Any, builder: Any, values: Any, at: Any) -> Any:
        return builder.load(emit_address(context, builder, array, values, at, context.get_value_type(kind)), align=2)

    return kind(array, types.intp), emit


@primitive
def store(array: Any, at: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, values: Any, at: Any, vector: Any) -> None:
        builder.store(vector, emit_address(context, builder, array, values, at, vector.type), align=2)

    return types.void(array, types.intp, _vector_of(array)), emit


@primitive
def splat(scalar: Any) -> Any:
    """Return a vector with the scalar in every lane."""
    return VectorType(scalar)(scalar), lambda _, builder, value: emit_splat(builder, value)


def _define_operator(symbol: Any, for_floats: str | None, for_integers: str | None) -> None:
    @type_callable(symbol)  # type: ignore[untyped-decorator]
    def _(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, VectorType) and (a == b or isinstance(b, types.Number)) else None

    @lower_builtin(symbol, VectorType, VectorType)  # type: ignore[untyped-decorator]
    @lower_builtin(symbol, VectorType, types.Number)  # type: ignore[untyped-decorator]
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = values
        kind, other = signature.args
        if other != kind:
            b = emit_splat(builder, context.cast(builder, b, other, kind.dtype))
        if isinstance(kind.dtype, types.Float):
            return getattr(builder, str(for_floats))(a, b, flags=["contract"])
        return getattr(builder, str(for_integers))(a, b)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", None)
_define_operator(operator.and_, None, "and_")
_define_operator(operator.xor, None, "xor")
_define_operator(operator.lshift, None, "shl")
_define_operator(operator.rshift, None, "lshr")


@primitive
def ordered(a: Any, b: Any) -> Any:
    """Return the larger and the smaller integer of each lane."""
    pair = types.UniTuple(a, 2)

    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        return context.make_tuple(builder, pair, [emit_call(builder, name, a, b) for name in ("smax", "smin")])

    return pair(a, a), emit


@primitive
def larger(a: Any, b: Any) -> Any:
    return a(a, a), lambda _, builder, a, b: emit_larger(builder, a, b)


@primitive
def largest(a: Any) -> Any:
    """Return the largest of all lanes."""

    def emit(context: Any, builder: Any, a: Any) -> Any:
        while a.type.count > 1:
            low, high = _emit_halves(builder, a)
            a = emit_larger(builder, low, high)
        return builder.extract_element(a, _INT32(0))

    return a.dtype(a), emit


@primitive
def any_at_least(a: Any, b: Any) -> Any:
    """Return whether a >= b in some lane."""
    return types.boolean(a, a), lambda _, builder, a, b: emit_any_at_least(builder, a, b)


@primitive
def lanes_above(a: Any, b: Any) -> Any:
    """Return an integer whose bit i says whether a > b in lane i."""

    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        mask = builder.bitcast(_emit_compare(builder, ">", a, b), ir.IntType(a.type.count))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(a, a), emit


@primitive
def one_if(condition: Any) -> Any:
    """Return 1 or 0, to count without a branch. After Numba's `int`, LLVM would not know that it is not negative."""
    return types.int64(types.boolean), lambda _, builder, condition: builder.zext(condition, ir.IntType(64))


@primitive
def lowest_bit(mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, mask: builder.cttz(mask, cgutils.false_bit)


@primitive
def minus_one_if_above(a: Any, b: Any) -> Any:
    """Return -1 in the lanes where a > b, and else 0, as comparisons natively give."""

    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        return builder.sext(_emit_compare(builder, ">", a, b), context.get_value_type(_INTS))

    return _INTS(_FLOATS, _FLOATS), emit


@primitive
def lanes_of(array: Any) -> Any:
    """Return how many elements one `load` takes."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, _vector_of(array).lanes)


@primitive
def square_root(a: Any) -> Any:
    return _FLOATS(_FLOATS), lambda _, builder, a: emit_call(builder, "sqrt", a)


def _conversion(source: VectorType, target: VectorType, instruction: str) -> Any:
    def emit(context: Any, builder: Any, a: Any) -> Any:
        return getattr(builder, instruction)(a, context.get_value_type(target))

    def convert(_: Any) -> Any:
        return target(source), emit

    return primitive(convert)


to_floats = _conversion(_INTS, _FLOATS, "sitofp")
low_halves = _conversion(_LONGS, _INTS, "trunc")
bits_of = _conversion(_FLOATS, _INTS, "bitcast")
from_bits = _conversion(_INTS, _FLOATS, "bitcast")


def _permutation(lanes: Sequence[int]) -> Any:
    def permute(a: Any, b: Any) -> Any:
        return a(a, a), lambda _, builder, a, b: emit_shuffle(builder, a, b, lanes)

    return primitive(permute)


# Each picks LANES lanes from its two operands laid end to end.
_ZIPPED = [lane // 2 + LANES * (lane % 2) for lane in range(2 * LANES)]
zip_low = _permutation(_ZIPPED[:LANES])
zip_high = _permutation(_ZIPPED[LANES:])
even_lanes = _permutation(range(0, 2 * LANES, 2))
odd_lanes = _permutation(range(1, 2 * LANES, 2))
# These give a[0], b[0], a[2], b[2], ... and a[1], b[1], a[3], b[3], ...
_PAIRED = [(lane & ~1) + LANES * (lane % 2) for lane in range(LANES)]
pair_evens = _permutation(_PAIRED)
pair_odds = _permutation([lane + 1 for lane in _PAIRED])
swap_neighbours = _permutation([lane ^ 1 for lane in range(LANES)])
# As `zip_low` and the like, for whole complex numbers.
_ZIPPED_PAIRS = [lane // 4 * 2 + lane % 2 + LANES * (lane // 2 % 2) for lane in range(2 * LANES)]
zip_low_pairs = _permutation(_ZIPPED_PAIRS[:LANES])
zip_high_pairs = _permutation(_ZIPPED_PAIRS[LANES:])
_EVEN_PAIRS = [lane // 2 * 4 + lane % 2 for lane in range(LANES)]
even_pairs = _permutation(_EVEN_PAIRS)
odd_pairs = _permutation([lane + 2 for lane in _EVEN_PAIRS])


@primitive
def hadamard_lanes(a: Any) -> Any:
    """Return the Walsh-Hadamard transform of a vector's own lanes."""

    def emit(context: Any, builder: Any, a: Any) -> Any:
        for stride in (1 << level for level in range(LANES.bit_length() - 1)):
            partners = emit_shuffle(builder, a, a, [lane ^ stride for lane in range(LANES)])
            signs = ir.Constant(a.type, [-1.0 if lane & stride else 1.0 for lane in range(LANES)])
            a = emit_call(builder, "fmuladd", a, signs, partners)
        return a

    return _FLOATS(_FLOATS), emit


@primitive
def complex_sum(a: Any) -> Any:
    """Return the sum of the interleaved complex numbers in a vector."""

    def emit(context: Any, builder: Any, a: Any) -> Any:
        while a.type.count > 2:
            low, high = _emit_halves(builder, a)
            a = builder.fadd(low, high)
        total = context.make_complex(builder, types.complex64)
        total.real, total.imag = (builder.extract_element(a, _INT32(lane)) for lane in (0, 1))
        return total._getvalue()

    return types.complex64(_FLOATS), emit


_SHORTS = ir.VectorType(ir.IntType(16), SHORT_LANES)


@primitive
def real_products(a: Any, b: Any) -> Any:
    """Return Re(a·conj(b)) in 32 bits, where each lane holds a complex number as two int16. x86 has this as one."""

    def emit(context: Any, builder: Any, *operands: Any) -> Any:
        wide = ir.VectorType(_INT32, SHORT_LANES)
        products = builder.mul(*(builder.sext(builder.bitcast(operand, _SHORTS), wide) for operand in operands))
        real, imaginary = (emit_shuffle(builder, products, products, range(part, SHORT_LANES, 2)) for part in (0, 1))
        return builder.add(real, imaginary)

    return _INTS(_INTS, _INTS), emit


@primitive
def times_j(a: Any) -> Any:
    """Return j·a, where each lane holds a complex number as two int16."""

    def emit(context: Any, builder: Any, a: Any) -> Any:
        parts = builder.bitcast(a, _SHORTS)
        swapped = emit_shuffle(builder, parts, parts, [lane ^ 1 for lane in range(SHORT_LANES)])
        negates = ir.Constant(_SHORTS, [-1, 0] * LANES)
        return builder.bitcast(builder.sub(builder.xor(swapped, negates), negates), a.type)

    return _INTS(_INTS), emit


@primitive
def join_halves(high: Any, low: Any) -> Any:
    """Return 64-bit lanes made of two 32-bit ones. It assumes little-endian, as is every CPU that Numba runs on."""

    def emit(context: Any, builder: Any, high: Any, low: Any) -> Any:
        return builder.bitcast(emit_shuffle(builder, low, high, _ZIPPED), context.get_value_type(_LONGS))

    return _LONGS(_INTS, _INTS), emit
