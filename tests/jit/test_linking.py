from helpers import callable_from_python

from mcrim_fast.jit.options import stage


def test_an_ordinary_numba_function_gets_all_that_a_stage_calls():
    """Numba does not notice a missing callee, and jumps to address 0."""
    double = stage(lambda n: 2 * n)
    odd = stage(lambda n: double(n) + 1)
    both = stage(lambda n: 100 * double(n) + odd(n))
    assert callable_from_python(both)(3) == 607


def test_an_argument_lives_as_long_as_a_view_that_a_kernel_returns(python, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from mcrim_fast.jit.options import kernel\n"
        "@kernel\ndef rest_of(array):\n    return array[1:]\n"
        "@kernel\ndef size_of(array):\n    return array.size\n"
    )
    code = f"""
        import sys, weakref, numpy as np
        sys.path.append({str(tmp_path)!r})
        import mine
        for function in (mine.rest_of, mine.size_of):
            function(np.zeros(5))
            array = np.zeros(5)
            result, alive = function(array), weakref.ref(array)
            del array
            print(alive() is not None, np.size(result))
    """
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["True", "4", "False", "1"]
