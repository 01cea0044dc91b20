import threading

import numpy as np
from helpers import wait_until

from mcrim_fast.jit import gil
from mcrim_fast.kernels.frontend import conditioning


def test_the_flag_is_down_while_a_kernel_runs_and_up_after_it():
    floats = np.ones(1 << 22, np.float32)
    source = np.broadcast_to(floats, floats.shape)
    conditioning.copy_usable(source, floats)
    is_done = threading.Event()

    def run_kernels():
        while not is_done.is_set():
            conditioning.copy_usable(source, floats)

    thread = threading.Thread(target=run_kernels)
    gil._is_in_python.value = 1
    thread.start()
    try:
        wait_until(lambda: gil._is_in_python.value == 0)
    finally:
        is_done.set()
        thread.join()
    assert gil._is_in_python.value == 1
