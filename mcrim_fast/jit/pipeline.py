"""Numba's front end, less the work that C-like code does not need."""

import copy
import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, datamodel, ir, typed_passes, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import register_model

from mcrim_fast.jit import light
from mcrim_fast.jit.lowering import LeanLower

# These serve what no kernel has: closures, `with`, `raise`, array expressions and inlining in Numba's own IR.
_IDLE_PASSES = {
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteDynamicRaises,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.AnnotateTypes,
}


class _RememberingFunction(types.Function):  # type: ignore[misc]
    """The type of an operator or an intrinsic. Numba would try dozens of templates anew for each `+` that it meets."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._known: dict[Any, Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        key = (*arguments, *dict(keywords).items())
        if key not in self._known:
            self._known[key] = super().get_call_type(context, arguments, keywords)
        return self._known[key]


register_model(_RememberingFunction)(datamodel.models.OpaqueModel)
_remembering = functools.cache(_RememberingFunction)  # Numba keeps a type only while something refers to it


def _with_memory(typing_context: Any) -> Any:
    def resolve_value_type(value: Any) -> Any:
        kind = typing_context.resolve_value_type(value)
        return _remembering(tuple(kind.templates)) if type(kind) is types.Function else kind

    context = copy.copy(typing_context)
    context.resolve_value_type = resolve_value_type
    return context


@register_pass(mutates_CFG=False, analysis_only=False)
class _UseLightBuiltins(FunctionPass):  # type: ignore[misc]
    _name = "mcrim_light_builtins"

    def __init__(self) -> None:
        super().__init__()

    @staticmethod
    def _named_by(value: Any, definitions: Any) -> Any:
        """Return the object that a global name or `np.name` stands for, and else None."""
        if isinstance(value, ir.Global):
            return value.value
        if isinstance(value, ir.Expr) and value.op == "getattr":
            owner = definitions[value.value.name][0]
            if isinstance(owner, ir.Global) and owner.value is np:
                return getattr(np, value.attr)
        return None

    def run_pass(self, state: Any) -> bool:
        definitions = state.func_ir._definitions
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                named = self._named_by(statement.value, definitions)
                if callable(named) and named in light.STAND_INS:
                    statement.value = ir.Global(named.__name__, light.STAND_INS[named], statement.loc)
                    definitions[statement.target.name] = [statement.value]
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "mcrim_lean_lowering"
    lowering_class = LeanLower


class LeanCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = _with_memory(state.typingctx)
        state.targetctx = state.targetctx.subtarget(typing_context=state.typingctx)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.add_pass_after(_UseLightBuiltins, untyped_passes.IRProcessing)
        pipeline.add_pass_after(_LeanLowering, typed_passes.NativeLowering)
        left_out = {*_IDLE_PASSES, typed_passes.NativeLowering}
        if not state.flags.nrt:
            left_out.add(typed_passes.IRLegalization)  # it marks where references are released
        pipeline.passes = [(step, name) for step, name in pipeline.passes if step not in left_out]
        pipeline.finalize()
        return [pipeline]
