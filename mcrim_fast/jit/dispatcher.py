"""What Python calls in place of a kernel's function. It finds or makes the machine code for the arguments' types."""

import contextlib
import functools
import gc
import warnings
from collections.abc import Callable, Iterator
from typing import Any, cast

import numba
from numba import types
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mcrim_fast.jit import ahead, cache, compiling
from mcrim_fast.jit.linking import Stage, WithEntry, is_scalars

# How long to wait for another process that is compiling the same kernel. The longest kernel takes a tenth of this on
# a desktop; after that the other may be suspended.
_PATIENCE_S = 60.0


@functools.cache
def _warn_of_lost_cache() -> None:
    message = f"Numba {numba.__version__} has changed the internals that our kernel cache uses; try an older Numba"
    warnings.warn(message, stacklevel=1)


def _check_result(name: str, kind: Any) -> None:
    """Numba runs Python code to hand back an array or a named tuple, and survives Ctrl-C there only for one array."""
    if not (is_scalars(kind) or isinstance(kind, types.Array)):
        raise TypeError(f"a kernel must return scalars or one array, or Ctrl-C can crash it; {name} returns {kind}")


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler keeps most of what it makes, and looking through that again and again takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A compiled function that Python calls. It is cached on disk, and runs without the GIL."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], suits_cpu: bool = True) -> None:
        self.is_parallel = "parallel" in options
        self.suits_cpu = suits_cpu  # if not, it is never called, and must not be compiled
        self._body = Stage(function, options)
        pipeline = Compiler if self.is_parallel else functools.partial(WithEntry, self._body)
        super().__init__(function, targetoptions={**options, "nogil": True}, pipeline_class=pipeline)
        self._disk = cache.KernelCache(function)
        self._cache = self._disk

    @property
    def _numba_type_(self) -> Any:
        """Another kernel calls the body, which needs no entry for Python and no machine code of its own."""
        return types.Dispatcher(self._body)

    def unchecked(self, *arguments: Any) -> Callable[..., Any]:
        """Make this call, and return the entry for arguments of these types. That saves a microsecond in each call.

        The entry does not look at an array's type or layout. It takes a writeable one for a read-only one.
        """
        self(*arguments)
        return cast(Callable[..., Any], self.overloads[tuple(map(self.typeof_pyval, arguments))].entry_point)

    def is_stored(self, signature: tuple[Any, ...]) -> bool:
        return self._disk.holds(signature)

    def is_compiled(self, signature: tuple[Any, ...]) -> bool:
        return signature in self.overloads or self.is_stored(signature)

    def compile_unless_claimed(self, signature: tuple[Any, ...]) -> None:
        """Compile the kernel, unless it is on the disk or another process is at it."""
        with cache.claimed(self._disk.entry_name(signature)) as is_ours:
            if is_ours and not self.is_compiled(signature):
                self._load_or_compile(signature)

    def compile(self, signature: tuple[Any, ...]) -> Any:
        if self.is_compiled(signature):
            return self._load_or_compile(signature)
        with cache.claimed(self._disk.entry_name(signature), _PATIENCE_S):
            return self._load_or_compile(signature)

    def _load_or_compile(self, signature: tuple[Any, ...]) -> Any:
        with global_compiler_lock, _without_garbage_collection():
            entry_point = super().compile(signature)
        _check_result(self.__name__, self.overloads[signature].signature.return_type)
        if not self._disk.in_use:
            _warn_of_lost_cache()
        return entry_point

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Numba calls this when the types are new to this process."""
        signature = tuple(map(self.typeof_pyval, arguments))
        if not self.is_compiled(signature):
            ahead.compile_companions(self, signature)
        return compiling.interruptibly(functools.partial(super()._compile_for_args, *arguments))
