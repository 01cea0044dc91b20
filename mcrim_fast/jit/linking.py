"""Compiling each function to LLVM IR once, and to machine code only as part of a kernel.

Numba optimises every function together with all that it calls, and makes machine code of it, so a stage five calls
deep is compiled five times. Here that happens once, when a kernel's body gets its entry for Python.
"""

import copy
import functools
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import codegen, compiler
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher

from mcrim_fast.jit.gil import SpinningApi
from mcrim_fast.jit.pipeline import LeanCompiler


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Numba would set up its passes for each mere declaration too. Fewer passes here leave some loops scalar."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


def _callers_first(libraries: list[Any]) -> list[Any]:
    """Return these and all that they call. The linker takes a function only if it has met a call to it."""
    callees_first: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in callees_first:
            for callee in library._linking_libraries:
                visit(callee)
            callees_first[library] = None

    for library in libraries:
        visit(library)
    return list(reversed(callees_first))


def _link(libraries: list[Any], module: Any) -> None:
    """Give the module each function that it needs of these libraries, and of those that they call."""
    for library in _callers_first(libraries):
        own_functions = codegen.JITCodeLibrary._get_module_for_linking(library)
        module.link_in(own_functions, preserve=True)


class _Unfinished(_Library):
    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """An ordinary Numba function calls this, and counts on getting the callees too."""
        module = super()._get_module_for_linking().clone()
        _link(self._linking_libraries, module)
        return module


class _Finished(_Library):
    body_name: str

    def finalize(self) -> None:
        _link(self._linking_libraries, self._final_module)
        self._linking_libraries.clear()  # or Numba would link them again
        super().finalize()

    def _optimize_final_module(self) -> None:
        self._final_module.get_function(self.body_name).linkage = "external"  # `threads` calls it by address
        super()._optimize_final_module()

    def _get_module_for_linking(self) -> Any:
        """Numba stores this with the machine code, to link it again and to know its names. We need only the names."""
        names = [function.name for function in self.get_defined_functions() if function.linkage.name == "external"]
        return llvm.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}' for name in names))


class _ForLinking(LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _Unfinished(state.targetctx.codegen(), function.__qualname__)
        # Callers find a function by its entry point, for which any unique built-in method will do.
        result = super().compile_extra(function)
        key = object().__dir__
        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class Stage(CPUDispatcher):  # type: ignore[misc]
    """A function that only compiled code calls."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={**options, "no_cpython_wrapper": True}, pipeline_class=_ForLinking)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile the function anew for each constant among its arguments, even a counter's first 0."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


def is_scalars(kind: Any) -> bool:
    if isinstance(kind, types.BaseAnonymousTuple):
        return all(map(is_scalars, kind))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


class WithEntry(compiler.Compiler):  # type: ignore[misc]
    """It makes machine code of a stage, with an entry for Python that releases the GIL."""

    def __init__(self, body: Stage, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._body = body

    def compile_extra(self, function: Any) -> Any:
        signature = tuple(self.state.args)
        self._body.compile(signature)
        body = self._body.overloads[signature]
        # The entry keeps Python objects in an environment, which Numba finds by name. The body's own is empty, and
        # comes with every stored kernel that calls the body.
        descriptor = copy.copy(body.fndesc)
        descriptor.env_name += "_entry"
        environment = Environment.from_fndesc(descriptor)
        # Only an array that is returned can outlive the call. Without one, the arguments need no counted references.
        is_counted = not is_scalars(body.signature.return_type)
        context = body.target_context.subtarget(environment=environment, fndesc=descriptor, enable_nrt=is_counted)
        context.get_python_api = functools.partial(SpinningApi, context)
        library = _Finished(context.codegen(), function.__qualname__)
        library.body_name = descriptor.llvm_func_name
        library.enable_object_caching()
        library.add_linking_library(body.library)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, descriptor, environment, body.call_helper, release_gil=True)
        entry_point = context.get_executable(library, descriptor, environment)
        return body._replace(
            library=library, entry_point=entry_point, fndesc=descriptor, environment=environment, metadata={}
        )
