"""Named tuples that a kernel takes by one address.

In every call Numba would work out the type of each member, and wrap each array in a counted reference. For a short
kernel with many tables, that takes longer than the work.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

Tables = TypeVar("Tables", bound=tuple[Any, ...])
_WORD = ir.IntType(64)
_numbers = itertools.count()


class PinnedType(types.NamedTuple):  # type: ignore[misc]
    def __init__(self, members: tuple[Any, ...], source: type) -> None:
        super().__init__(members, source)
        self.name = f"pinned {source.__name__}{members}"


register_model(PinnedType)(models.TupleModel)


class _Pinned(tuple[int]):
    """To Numba's dispatcher this is a named tuple of one number, whose class name stands for the type.

    As in any named tuple, its own members start with an underscore so that they cannot clash with a field.
    """

    _fields = ("at",)
    _asdict = None
    _kind: Any
    _source: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return pinned, (self._source,)

    def _replace(self, **members: Any) -> Any:
        return pinned(self._source._replace(**members))


typeof_impl.register(_Pinned, lambda value, _: value._kind)


def _flatten(value: Any, words: list[int]) -> Any:
    """Append what a kernel needs to rebuild the value. Return a key to its type that is quick to compare."""
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        words += value.ctypes.data, *value.shape, *value.strides
        return np.ndarray, value.dtype, value.ndim, value.flags.writeable
    if isinstance(value, tuple):
        value = value._source if isinstance(value, _Pinned) else value
        return type(value), *[_flatten(member, words) for member in value]
    if isinstance(value, float | np.floating):
        words.append(int(np.float64(value).view(np.int64)))
    else:
        words.append(int(value))
    return (type(value),)


def _type_of(key: Any) -> Any:
    kind, *details = key
    if kind is np.ndarray:
        dtype, dimensions, writeable = details
        return types.Array(numba.from_dtype(dtype), dimensions, "C", readonly=not writeable)
    if details:
        return PinnedType(tuple(map(_type_of, details)), kind)
    return numba.typeof(kind(0))


@functools.cache
def _class_of(key: Any) -> Any:
    return type(f"Pinned{next(_numbers)}", (_Pinned,), {"_kind": _type_of(key)})


def pinned(tables: Tables) -> Tables:
    """Return a stand-in that a kernel takes for the named tuple. The kernel must not return its arrays.

    In Python it has the same members, but by name only.
    """
    words: list[int] = []
    kind = _class_of(_flatten(tables, words))
    memory = np.array(words, np.int64)
    result = kind([memory.ctypes.data])
    vars(result).update(cast(Any, tables)._asdict(), _source=tables, _memory=memory)
    return cast(Tables, result)


def _rebuild(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, PinnedType):
        return context.make_tuple(builder, kind, [_rebuild(context, builder, member, words) for member in kind])
    if isinstance(kind, types.Float):
        return context.cast(builder, builder.bitcast(next(words), ir.DoubleType()), types.float64, kind)
    if not isinstance(kind, types.Array):
        return context.cast(builder, next(words), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    element = context.get_data_type(kind.dtype)
    data = builder.inttoptr(next(words), element.as_pointer())
    shape = [next(words) for _ in range(kind.ndim)]
    strides = [next(words) for _ in range(kind.ndim)]
    itemsize = context.get_abi_sizeof(element)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


@unbox(PinnedType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, value: Any, boxer: Any) -> Any:
    builder = boxer.builder
    python = boxer.pyapi
    address = python.long_as_longlong(python.tuple_getitem(value, 0))
    memory = builder.inttoptr(address, _WORD.as_pointer())
    words = (builder.load(builder.gep(memory, [_WORD(place)])) for place in itertools.count())
    return NativeValue(_rebuild(boxer.context, builder, kind, words))
