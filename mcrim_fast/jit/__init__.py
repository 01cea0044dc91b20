"""The machinery under the kernels: the compiler and its workers, the cache, threads, the SIMD type and FFTW."""

from collections.abc import Callable

# Each is called whenever a kernel has to be compiled.
on_compile: list[Callable[[], None]] = []
