"""Compiling a function that only kernels call no further than to LLVM IR.

Numba optimises every function together with all that it calls, and makes machine code of it, so a stage five calls
deep is compiled five times. Here that happens once, in the kernel.
"""

from typing import Any

from numba.core import codegen, compiler


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class ForLinking(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _Unfinished(state.targetctx.codegen(), function.__qualname__)
        # Callers find a function by its entry point, for which any unique built-in method will do.
        result = super().compile_extra(function)
        key = object().__dir__
        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)
