import numpy as np
import pytest
from helpers import samples

from mcrim_fast import Modem
from mcrim_fast.dsp.pulse import pulse
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.sic.frame_iteration import learn
from mcrim_fast.kernels.sync.tracking import Lock, Timing
from mcrim_fast.radio.frame import Framing


def test_tracking_finds_carrier_sweep_delay_and_drift(rng):
    sent, time = samples(rng, 40 * 131).reshape(40, 131) / 131**0.5, np.arange(40)[:, None] + 0.5
    sweep = -1 / 40**2
    late = pulse(2).match(pulse(2).shape(sent, 20.1, 1 + 0.002 / 131, 10_600), 20, 1.0, sent.size).reshape(40, 131)
    heard = (late * np.exp(2j * np.pi * (0.01 * time + sweep * time**2 / 2))).astype(np.complex64)
    sender = Framing(Modem()).sender._replace(lead_in=sent.astype(np.complex64))
    none = np.empty((0, 2), np.int64), np.empty((0, 2), np.int64), np.empty(0, np.float32)
    gains = np.empty(40, np.complex64)
    findings = gains, np.empty(40, np.float32), np.empty(40, np.float32)
    fields, _ = learn(heard, sender, *none, Lock(0.0, 1.0, 0.0), 0.06, pinned(Timing(131, 2)), heard[:0], findings)
    lock = Lock(*fields)
    assert lock.sweep == pytest.approx(sweep, rel=0.01)
    assert lock.frequency * 262 == pytest.approx(0.01, abs=1e-4)
    assert (lock.start / 2, (lock.stretch - 1) * 131) == pytest.approx((0.05, 0.002), rel=0.1)
    assert np.ptp(np.angle(gains)) < 0.4
