from helpers import callable_from_python

from mcrim_fast.jit.options import stage


def test_an_ordinary_numba_function_gets_all_that_a_stage_calls():
    """Numba does not notice a missing callee, and jumps to address 0."""
    double = stage(lambda n: 2 * n)
    odd = stage(lambda n: double(n) + 1)
    both = stage(lambda n: 100 * double(n) + odd(n))
    assert callable_from_python(both)(3) == 607
