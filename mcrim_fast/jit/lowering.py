"""The commonest statements of C-like code, in fewer LLVM instructions.

Numba copies an array's description through the stack for every index, and LLVM then has to remove all that again.
Any statement that is not handled here is left to Numba, and so is all indexing under NUMBA_BOUNDSCHECK.
"""

import collections
import functools
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering
from numba.np import arrayobj


class LeanLower(lowering.Lower):  # type: ignore[misc]
    def _member(self, kind: Any, value: Any, name: str) -> Any:
        return self.context.data_model_manager[kind].get(self.builder, value, name)

    def _with_members(self, kind: Any, value: Any, **members: Any) -> Any:
        for name, member in members.items():
            value = self.context.data_model_manager[kind].set(self.builder, value, member, name)
        return value

    def _shape(self, kind: Any, array: Any) -> list[Any]:
        return list(cgutils.unpack_tuple(self.builder, self._member(kind, array, "shape")))

    def _is_plain_array(self, kind: Any) -> bool:
        return (
            type(kind) is types.Array and kind.layout == "C" and kind.ndim > 0 and not self.context.enable_boundscheck
        )

    def _from_end_if_negative(self, index: Any, length: Any) -> Any:
        builder = self.builder
        return builder.select(builder.icmp_signed("<", index, index.type(0)), builder.add(index, length), index)

    def _at_least(self, value: Any, bound: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", value, bound), bound, value)

    def _at_most(self, value: Any, bound: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", value, bound), value, bound)

    def _address(self, kind: Any, array: Any, shape: list[Any], indices: list[Any]) -> Any:
        """Return a pointer to the first element that these leading indices pick."""
        indices = indices + [shape[0].type(0)] * (kind.ndim - len(indices))
        data = self._member(kind, array, "data")
        return cgutils.get_item_pointer2(self.context, self.builder, data, shape, None, "C", indices)

    def _integer_count(self, index: Any) -> int:
        """Return how many integers an index is made of, or 0 if it holds anything else."""
        kind = self.typeof(index.name)
        kinds = list(kind) if isinstance(kind, types.BaseTuple) else [kind]
        return len(kinds) if all(isinstance(kind, types.Integer) for kind in kinds) else 0

    def _integers(self, index: Any, shape: list[Any]) -> list[Any]:
        kind = self.typeof(index.name)
        value = self.loadvar(index.name)
        is_tuple = isinstance(kind, types.BaseTuple)
        parts = zip(kind, cgutils.unpack_tuple(self.builder, value), strict=True) if is_tuple else [(kind, value)]
        indices = []
        for (kind, value), length in zip(parts, shape, strict=False):
            wide = self.context.cast(self.builder, value, kind, types.intp)
            indices.append(self._from_end_if_negative(wide, length) if kind.signed else wide)
        return indices

    def _element(self, name: str, index: Any) -> Any:
        kind = self.typeof(name)
        array = self.loadvar(name)
        shape = self._shape(kind, array)
        return self._address(kind, array, shape, self._integers(index, shape))

    def _view(self, name: str, view_kind: Any, data: Any, shape: list[Any]) -> Any:
        kind = self.typeof(name)
        array = self.loadvar(name)
        strides = cgutils.unpack_tuple(self.builder, self._member(kind, array, "strides"))
        view = self._with_members(
            view_kind,
            self.context.get_constant_undef(view_kind),
            **{member: self._member(kind, array, member) for member in ("meminfo", "parent", "itemsize")},
            data=data,
            nitems=functools.reduce(self.builder.mul, shape),
            shape=cgutils.pack_array(self.builder, shape),
            strides=cgutils.pack_array(self.builder, strides[-len(shape) :]),
        )
        self.incref(view_kind, view)
        return view

    def _rows(self, name: str, index: Any) -> Any:
        """Return array[start:stop]."""
        kind = self.typeof(name)
        array = self.loadvar(name)
        shape = self._shape(kind, array)
        zero = shape[0].type(0)
        bounds = []
        for member in ("start", "stop"):
            bound = self._member(types.slice2_type, self.loadvar(index.name), member)
            bound = self._from_end_if_negative(bound, shape[0])
            bounds.append(self._at_most(self._at_least(bound, zero), shape[0]))
        start, stop = bounds
        rows = self._at_least(self.builder.sub(stop, start), zero)
        return self._view(name, kind, self._address(kind, array, shape, [start]), [rows, *shape[1:]])

    def lower_getitem(self, result_kind: Any, expression: Any, base: Any, index: Any, signature: Any) -> Any:
        kind = self.typeof(base.name)
        count = self._integer_count(index) if self._is_plain_array(kind) else None
        if count and count == kind.ndim:
            item = arrayobj.load_item(self.context, self.builder, kind, self._element(base.name, index))
        elif count:
            shape = self._shape(kind, self.loadvar(base.name))
            item = self._view(base.name, signature.return_type, self._element(base.name, index), shape[count:])
        elif count == 0 and self.typeof(index.name) == types.slice2_type and signature.return_type == kind:
            item = self._rows(base.name, index)
        else:
            return super().lower_getitem(result_kind, expression, base, index, signature)
        return self.context.cast(self.builder, item, signature.return_type, result_kind)

    def lower_setitem(self, base: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(base.name)
        if not (self._is_plain_array(kind) and self._integer_count(index) == kind.ndim):
            return super().lower_setitem(base, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), kind.dtype)
        return arrayobj.store_item(self.context, self.builder, kind, item, self._element(base.name, index))

    def _iterator(self, span: Any) -> Any:
        """Return the iterator of a `range`. Its step must not be 0."""
        builder = self.builder
        start, stop, step = (self._member(types.range_state64_type, span, name) for name in ("start", "stop", "step"))
        zero = step.type(0)
        distance = builder.sub(stop, start)
        is_uneven = builder.icmp_signed("!=", builder.srem(distance, step), zero)
        count = builder.add(builder.sdiv(distance, step), builder.zext(is_uneven, step.type))
        is_empty = builder.xor(builder.icmp_signed(">", distance, zero), builder.icmp_signed(">", step, zero))
        return self._with_members(
            types.range_iter64_type,
            self.context.get_constant_undef(types.range_iter64_type),
            iter=cgutils.alloca_once_value(builder, start),
            stop=stop,
            step=step,
            count=cgutils.alloca_once_value(builder, builder.select(is_empty, zero, count)),
        )

    def lower_expr(self, result_kind: Any, expression: Any) -> Any:
        if expression.op == "getiter" and self.typeof(expression.value.name) == types.range_state64_type:
            return self._iterator(self.loadvar(expression.value.name))
        return super().lower_expr(result_kind, expression)

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt and self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo():
            super().delvar(name)

    def _find_singly_assigned_variable(self) -> None:
        """Where no references are counted, what the first block sets for good needs no copy on the stack either."""
        super()._find_singly_assigned_variable()
        if self.context.enable_nrt:
            return
        statements = (statement for block in self.blocks.values() for statement in block.find_insts(ir.Assign))
        assignments = collections.Counter(statement.target.name for statement in statements)
        for statement in self.blocks[self.firstblk].find_insts(ir.Assign):
            if assignments[statement.target.name] == 1:
                self._singly_assigned_vars.add(statement.target.name)
