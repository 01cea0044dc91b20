"""Numba plumbing for the kernels: options, disk cache, threads, SIMD vectors and the FFTW binding."""
