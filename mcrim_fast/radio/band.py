"""Where the signal lies in a stream of samples."""

from mcrim_fast.dsp.pulse import ROLL_OFF, pulse
from mcrim_fast.dsp.pulse import Pulse as Pulse  # pickles from release 0.1 look for it here
from mcrim_fast.support import checks

MAX_OVERSAMPLING = 4096


def room_hz(sample_rate: float, bandwidth: float) -> float:
    """How far from the centre a channel may lie."""
    return max(sample_rate - (1 + ROLL_OFF) * bandwidth, 0) / 2


class Band:
    """Checked rates. Frames are built and decoded at `working_rate`, centred on 0 Hz."""

    def __init__(self, sample_rate: float, bandwidth: float, offset_hz: float) -> None:
        self.bandwidth = bandwidth = checks.bandwidth(bandwidth)
        why = f"1 to {MAX_OVERSAMPLING} times the bandwidth"
        sample_rate = checks.number("sample_rate", sample_rate, bandwidth, MAX_OVERSAMPLING * bandwidth, why)
        self.sample_rate = sample_rate
        shaped = sample_rate != bandwidth
        width = (1 + ROLL_OFF) * bandwidth
        if shaped and sample_rate < width:
            rule = f"the bandwidth itself, or at least {width:g} to hold the shaped signal"
            raise ValueError(f"sample_rate must be {rule}; got {sample_rate:g}")
        room = room_hz(sample_rate, bandwidth)
        self.offset_hz = checks.number("offset_hz", offset_hz, 0 - room, room, "the signal must fit in the sample rate")
        self.pulse = pulse(2 if shaped else 1)
        self.working_rate = self.pulse.samples_per_chip * self.bandwidth
