"""The LDPC frame at 2.4 MS/s, listening for 8 users. The baseline is the same traffic in Reed-Solomon frames."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from airwaves import Sent, at_snr, collision, good, noise, scene

from mcrim_fast import Modem, Receiver, Transmitter

RATE = 2.4e6
# Where about 99% arrive, by the table of docs/reception.md.
THRESHOLDS_DB = {(7, "ldpc"): -10.25, (7, "rs"): -7.5, (12, "ldpc"): -23.75, (12, "rs"): -21}


def feeder(modem, iq, sample_rate=RATE):
    receiver, chunks = Receiver(modem, 8, sample_rate), np.split(iq, np.arange(0, iq.size, 1 << 16))
    return lambda: sum(len(good(receiver.feed(chunk))) for chunk in chunks) + len(good(receiver.flush()))


@pytest.mark.parametrize("sample_rate", [RATE, 250e3])
def test_colliding(race, scale, sample_rate):
    """Eight equal users at 10 dB collide every 70 ms. At the lower rate, the front end hides no difference."""

    def feeder_of(code):
        rng = np.random.default_rng(0)
        frames = [sent for number in range(scale(32)) for sent in collision(rng, 8, 0, 0.07 * number, code)]
        return feeder(Modem(), scene(rng, Modem(), frames, sample_rate), sample_rate)

    count = race(feeder_of("ldpc"), {"Reed-Solomon": feeder_of("rs")}, rounds=9, signal_seconds=0.07 * scale(32))
    assert count == 8 * scale(32)


@pytest.mark.parametrize(("sf", "frames"), [(7, 96), (12, 16)])
def test_back_to_back(race, rng, scale, sf, frames):
    def stream(code):
        transmitter = Transmitter(Modem(sf), 1, RATE, code=code)
        iq = np.concatenate([transmitter.frame(rng.bytes(32)) for _ in range(scale(frames))])
        return at_snr(iq, THRESHOLDS_DB[sf, code]) + noise(rng, iq.size, RATE)

    iq = stream("ldpc")
    baseline = feeder(Modem(sf), stream("rs"))
    count = race(feeder(Modem(sf), iq), {"Reed-Solomon": baseline}, rounds=5, signal_seconds=iq.size / RATE)
    assert count >= 0.9 * scale(frames)


@pytest.mark.slow
@pytest.mark.parametrize("code_rate", [None, 0.25])
def test_memory(rng, tmp_path, code_rate):
    """Prints a new process's peak memory after each 10 frames of 255 bytes at sf 12, near their threshold."""
    snr_db = -24 if code_rate is None else -25
    scene(rng, Modem(12), [Sent(0, rng.bytes(255), 0, 0, snr_db, "ldpc", code_rate)], 250e3).tofile(tmp_path / "iq")
    code = f"""
        import re, numpy as np, mcrim_fast
        iq = np.fromfile({str(tmp_path / "iq")!r}, np.complex64)
        receiver = mcrim_fast.Receiver(mcrim_fast.Modem(12), 8, 250e3)
        for part in range(6):
            count = sum(packet.crc_ok for _ in range(10) for packet in receiver.feed(iq))
            # Not ru_maxrss, which would start from the parent's peak.
            print(int(re.search(r"VmHWM:(.*)kB", open("/proc/self/status").read())[1]) >> 10, count)
    """
    printed = subprocess.check_output([sys.executable, "-c", textwrap.dedent(code)], text=True)
    peaks_mib, counts = np.array(printed.split(), int).reshape(-1, 2).T
    print(f"code rate {code_rate}: {peaks_mib} MiB, {counts} packets")
    assert counts.sum() >= 50
    assert peaks_mib[-1] < peaks_mib[1] + 20
