"""The kernel tests again, compiled with bounds checks and for other CPUs."""

import platform
from pathlib import Path

import pytest

from mcrim_fast.jit.simd import LANES

TESTS = Path(__file__).parent.parent
KERNEL_TESTS = [
    str(TESTS / name)
    for name in (
        "jit/test_simd.py",
        "kernels",
        "modem/test_detectors.py",
        "gateway",
        "channel/test_multipath.py",
        "baselines/test_layered.py::test_against_the_twin",
        "radio/test_frame.py::test_reed_solomon_agrees_with_reedsolo_both_ways",
        "radio/receiver/test_receiver.py::test_any_bytes_within_a_frame_give_that_packet_or_none",
        "dsp",
    )
]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
HAS_AVX2 = platform.machine() in ("x86_64", "AMD64") and LANES >= 8


@pytest.mark.slow
def test_kernels_on_the_widest_vectors_with_bounds_checks(python, tmp_path):
    """Any CPU with AVX2 can: LLVM splits what it lacks, so all but the instructions themselves is as with AVX-512."""
    widens = HAS_AVX2 and LANES == 8
    code = f"""
        import numba, pytest
        if {widens}:
            numba.config.CPU_FEATURES = "+avx2,+avx512f"
        from mcrim_fast.jit.simd import LANES
        numba.config.CPU_FEATURES = None
        assert LANES == {16 if HAS_AVX2 else LANES}
        raise SystemExit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", *{KERNEL_TESTS}]))
    """
    assert "passed" in python(code, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.slow
@pytest.mark.cpus
@pytest.mark.parametrize(
    ("environment", "lanes"),
    [
        pytest.param(AVX2, 8, id="avx2", marks=pytest.mark.skipif(LANES <= 8, reason="no wider than AVX2")),
        pytest.param({"NUMBA_CPU_NAME": "generic", "NUMBA_BOUNDSCHECK": "1"}, 4, id="generic"),
    ],
)
def test_kernels_on_narrower_vectors(python, environment, lanes):
    code = f"""
        import pytest
        from mcrim_fast.jit.simd import LANES
        assert LANES == {lanes}
        raise SystemExit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", *{KERNEL_TESTS}]))
    """
    assert "passed" in python(code, **environment)


@pytest.mark.slow
@pytest.mark.cpus
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86")
def test_the_16_bit_engine_on_vectors_as_narrow_as_arms(python):
    """The generic x86 CPU has vectors of this width too, but no such engine."""
    names = ["jit/test_simd.py", "kernels/demod/test_coarse_pass.py::test_the_bins_are_those_of_float64"]
    code = f"""
        import pytest
        from mcrim_fast.jit.simd import FIXED_POINT, LANES
        assert (FIXED_POINT, LANES) == (True, 4)
        raise SystemExit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", *{[str(TESTS / name) for name in names]}]))
    """
    assert "passed" in python(code, NUMBA_CPU_NAME="core2", NUMBA_CPU_FEATURES="+ssse3")


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86")
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("core2", "+ssse3")])
def test_the_vector_type_on_narrow_vectors(python, name, features):
    """All kernels stand on it, and it compiles in seconds."""
    code = f"""
        import pytest
        from mcrim_fast.jit.simd import LANES
        assert LANES == 4
        raise SystemExit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", {KERNEL_TESTS[0]!r}]))
    """
    assert "passed" in python(code, NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features)


def test_vector_loads_obey_the_bounds_check(python):
    code = """
        import numba, numpy as np
        from mcrim_fast.jit.simd import LANES, load, store
        move = numba.njit(lambda array, at: store(array, 0, load(array, at)))
        move(np.zeros(LANES + 1, np.float32), 1)
        try:
            move(np.zeros(LANES + 1, np.float32), 2)
        except IndexError:
            print("caught")
    """
    assert python(code, NUMBA_BOUNDSCHECK="1") == "caught"


@pytest.mark.slow
@pytest.mark.skipif(not HAS_AVX2, reason="needs AVX2")
def test_avx512_multiplies_at_full_width(python):
    code = """
        import numba
        from mcrim_fast.jit import codelets
        @numba.njit("void(int32[::1], int64[::1])")
        def one_pass(points, weights):
            codelets.merge(8, 1, (points, 0, 1, 1), (points, 0, 1, 1), (weights, 0, 8, 1))
        print(*(line for line in one_pass.inspect_asm(one_pass.signatures[0]).splitlines() if "pmulhrsw" in line))
    """
    features = "+avx,+avx2,+fma,+avx512f,+avx512bw,+avx512vl,+avx512dq"
    products = python(code, NUMBA_CPU_NAME="skylake-avx512", NUMBA_CPU_FEATURES=features)
    assert ("zmm" in products, "ymm" in products) == (True, False)
