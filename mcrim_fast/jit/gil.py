"""Handing the GIL over between threads that run short kernels.

A thread that finds the GIL taken goes to sleep, and waking it takes several times as long as the Python code between
two kernels. So a kernel that ends first spins a little, until the other thread is in a kernel again.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, pythonapi

# About 0.1 ms on x86. Lower: threads sleep more often. Higher: one spins in vain while the other waits for work.
_MAX_SPINS = 4000
_IS_X86 = binding.get_process_triple().startswith("x86")
_FLAG_NAME = "mcrim_fast_in_python"
_FLAG = ir.IntType(32)
# Whether a thread has come back from a kernel, and none has entered one since. It is only a hint.
_is_in_python = ctypes.c_int32(0)
binding.add_symbol(_FLAG_NAME, ctypes.addressof(_is_in_python))


class SpinningApi(pythonapi.PythonAPI):  # type: ignore[misc]
    """It emits the code by which a kernel's entry releases the GIL and takes it back."""

    def _flag(self) -> Any:
        return self.module.globals.get(_FLAG_NAME) or ir.GlobalVariable(self.module, _FLAG, _FLAG_NAME)

    def save_thread(self) -> Any:
        state = super().save_thread()
        self.builder.store_atomic(_FLAG(0), self._flag(), "monotonic", 4)
        return state

    def restore_thread(self, state: Any) -> None:
        builder = self.builder
        with cgutils.for_range(builder, cgutils.intp_t(_MAX_SPINS)) as loop:
            is_free = cgutils.is_null(builder, builder.load_atomic(self._flag(), "monotonic", 4))
            with builder.if_then(is_free):
                loop.do_break()
            if _IS_X86:  # leave the core to its other hardware thread, which may be the one with the GIL
                pause = ir.FunctionType(ir.VoidType(), [])
                builder.call(cgutils.get_or_insert_function(self.module, pause, "llvm.x86.sse2.pause"), [])
        builder.store_atomic(_FLAG(1), self._flag(), "monotonic", 4)
        super().restore_thread(state)
