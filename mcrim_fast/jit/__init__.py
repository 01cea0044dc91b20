"""The machinery under the kernels: compile options, cache, threads, SIMD type and FFTW binding."""

from collections.abc import Callable

# Each is called whenever a kernel has to be compiled.
on_compile: list[Callable[[], None]] = []
