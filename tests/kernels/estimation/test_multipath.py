import numpy as np
import pytest
from airwaves import receive
from conditions import RATE, Condition, stream

from mcrim_fast import Modem, Multipath
from mcrim_fast.channel.effects import Saturation


@pytest.mark.parametrize(
    ("path", "depth_db"),
    [([], 44), ([Multipath("ETU", 4, RATE)], 38), ([Multipath("ETU", 40, RATE)], 35), ([Saturation(6)], 20)],
    ids=["plain", "slow city", "fast city", "saturated"],
)
def test_a_decoded_frame_leaves_little(rng, path, depth_db):
    """A packet's SNR is against what its subtraction leaves. One gain a symbol would leave -15 dB of these."""
    _, iq = stream(rng, Condition(path, snr_db=50), 9)
    assert np.median([packet.snr_db for packet in receive(iq, Modem(), RATE)]) > depth_db
