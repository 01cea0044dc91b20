import json

import numpy as np
import pytest
from recording_helpers import RATE


@pytest.fixture
def air(iq):
    """A quarter of a second, with a frame at 0.02 s."""
    return np.pad(iq, (5000, RATE // 4 - 5000 - iq.size))


@pytest.fixture
def receive(mcrim):
    def run(address, *options):
        status, out, err = mcrim("rx", address, "--sample-rate", RATE, "--json", *options)
        lines = [line for line in err.splitlines() if "compiling" not in line]
        return status, [json.loads(line) for line in out.splitlines()], lines

    return run
