"""`min`, `max`, `int` and new arrays, as a few instructions each. Numba compiles its own anew for each type."""

import operator
from typing import Any

import numpy as np
from numba import TypingError, types
from numba.core import cgutils
from numba.core.registry import cpu_target

from mcrim_fast.jit.simd import primitive

CACHE_LINE_BYTES = 64  # arrays start on one, so that no vector straddles two


def _extreme(beats: Any) -> Any:
    """Return `min` or `max` of numbers. As in Python, a NaN wins only from the first place."""

    def extreme(*kinds: Any) -> Any:
        kind = cpu_target.typing_context.unify_types(*kinds)

        def emit(context: Any, builder: Any, *values: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            best, *others = values
            for value in others:
                best = builder.select(compare(builder, (value, best)), value, best)
            return best

        return kind(*[kind] * len(kinds)), emit

    return primitive(extreme)


@primitive
def _int(number: Any) -> Any:
    kind = number if isinstance(number, types.Integer) else types.int64
    return kind(kind), lambda _, builder, value: value


def _emit_array(context: Any, builder: Any, kind: Any, shape: list[Any], zeroed: bool) -> Any:
    element = context.get_data_type(kind.dtype)
    itemsize = context.get_constant(types.intp, context.get_abi_sizeof(element))
    strides: list[Any] = []
    size_bytes = itemsize
    for length in reversed(shape):
        strides.insert(0, size_bytes)
        size_bytes = builder.mul(size_bytes, length)
    memory = context.nrt.meminfo_alloc_aligned(builder, size_bytes, CACHE_LINE_BYTES)
    data = builder.bitcast(context.nrt.meminfo_data(builder, memory), element.as_pointer())
    if zeroed:
        cgutils.memset(builder, data, size_bytes, 0)
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=memory)
    return array._getvalue()


def _allocator(zeroed: bool) -> Any:
    def allocate(shape: Any, dtype: Any = None) -> Any:
        if not isinstance(dtype, types.DTypeSpec):
            raise TypingError("a kernel allocates with a shape and a dtype")
        is_tuple = isinstance(shape, types.BaseTuple)
        kind = types.Array(dtype.dtype, len(shape) if is_tuple else 1, "C")

        def emit(context: Any, builder: Any, shape: Any, _: Any) -> Any:
            lengths = cgutils.unpack_tuple(builder, shape) if is_tuple else [shape]
            return _emit_array(context, builder, kind, lengths, zeroed)

        return kind(types.UniTuple(types.intp, kind.ndim) if is_tuple else types.intp, dtype), emit

    return primitive(allocate)


@primitive
def _empty_like(model: Any) -> Any:
    kind = types.Array(model.dtype, model.ndim, "C")

    def emit(context: Any, builder: Any, array: Any) -> Any:
        shape = context.make_array(model)(context, builder, array).shape
        return _emit_array(context, builder, kind, cgutils.unpack_tuple(builder, shape), zeroed=False)

    return kind(model), emit


STAND_INS: dict[Any, Any] = {
    min: _extreme(operator.lt),
    max: _extreme(operator.gt),
    int: _int,
    np.empty: _allocator(zeroed=False),
    np.zeros: _allocator(zeroed=True),
    np.empty_like: _empty_like,
}
