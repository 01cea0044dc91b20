from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[3] / "scripts"


@pytest.mark.slow
def test_no_kernel_is_left_to_compile(python):
    code = f"""
        import gc, sys
        import numba, numpy as np
        sys.path.insert(0, {str(SCRIPTS)!r})
        import airwaves, conditions
        from mcrim_fast import Modem, Multipath
        from mcrim_fast.radio.receiver.rehearsal import rehearse

        def compiled():
            kernels = (item for item in gc.get_objects() if isinstance(item, numba.core.dispatcher.Dispatcher))
            return {{(kernel.__name__, len(kernel.overloads)) for kernel in kernels}}

        numba.set_num_threads(1)
        rng = np.random.default_rng(0)
        iq = airwaves.scene(rng, Modem(9), airwaves.collision(rng, 3, 20) + [airwaves.Sent(4, bytes(32), 0.4, 0, -14)])
        Multipath("flat")(np.ones((1, 8)), rng)  # the simulated air has a kernel too
        rehearse(Modem(), "joint")
        before = compiled()
        airwaves.receive(iq, Modem(9))
        for condition in conditions.CONDITIONS.values():
            conditions.delivered(rng, condition, 2)
        print(*compiled() - before)
    """
    assert python(code) == ""
