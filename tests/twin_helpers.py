"""One frame on the air, for comparing a fast stage of the receiver with its twin in `reference/receiver.py`."""

from typing import NamedTuple

import numpy as np
from helpers import gaussian

from mcrim_fast import Modem, reference
from mcrim_fast.dsp.sample_buffer import SampleBuffer
from mcrim_fast.kernels.sync import levelling
from mcrim_fast.kernels.sync.estimate import NO_JUMPS, NO_WANDER, SyncEstimate
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.frame import Framing, Message
from mcrim_fast.radio.ldpc_frame import LdpcFraming
from mcrim_fast.radio.receiver.residual import Residual
from mcrim_fast.radio.rs_frame import RsFraming
from mcrim_fast.reference import receiver as twin
from mcrim_fast.reference.carrier import wander_at


class Air(NamedTuple):
    stream: np.ndarray  # at two samples a chip, in noise of unit power per chip
    sync: SyncEstimate  # the true one
    sent: np.ndarray  # (symbols, N)
    framing: Framing
    twin_modem: reference.Modem


COURSES = {
    "steady": {},
    "clock": {"clock_ppm": 80},
    "drift": {"clock_ppm": -40, "wander": lambda t: 0.02 * t},
    "wobble": {"wander": lambda t: 0.2 * np.sin(t / 10)},
    "jumps": {"clock_ppm": 20, "jumps": np.array([[15, -7.3, 0.2], [27, 150.6, -0.4]])},
}


def on_air(rng, snr_db, sf=7, user=1, doppler=0.0, clock_ppm=0, wander=None, jumps=NO_JUMPS, size=8, code="rs"):
    """The frame starts after about 4 symbols, with an offset of up to a fifth of the bandwidth.

    `wander` gives bins for times in symbols.
    """
    kind, protection = {"rs": (RsFraming, 2), "ldpc": (LdpcFraming, 59)}[code]
    framing = kind(Modem(sf, first_rate=1 + 4 * user))
    sent = framing.chips_for(Message(rng.bytes(size), 0, True), protection)
    symbols, length = sent.shape
    wander_bins = wander(np.arange(symbols + 1.0)) if wander else NO_WANDER
    sync = SyncEstimate(
        2 * length * rng.uniform(3.5, 4.5), 1 + clock_ppm * 1e-6, rng.uniform(-0.1, 0.1), wander_bins, jumps
    )
    rays = gaussian(rng, 8) * np.exp(2j * np.pi * doppler * np.arange(symbols)[:, None] * rng.uniform(-1, 1, 8))
    gains = rays.sum(axis=1)
    gains *= np.sqrt(length * 10 ** (snr_db / 10) / np.mean(np.abs(gains) ** 2))
    samples = 2 * length * (symbols + 16)
    stream = twin.wave_of(sent * gains[:, None], sync, samples) + np.sqrt(2) * gaussian(rng, samples)
    return Air(stream.astype(np.complex64), sync, sent, framing, reference.Modem(sf, first_rate=1 + 4 * user))


def with_echoes(air, rng, gains_by_delay):
    """The frame by paths so many samples late, at 20 dB. A gain is a number, or one for each symbol."""
    wave = np.sqrt(2) * gaussian(rng, air.stream.size)
    for delay_samples, gain in gains_by_delay.items():
        path = air.sync._replace(start_samples=air.sync.start_samples + delay_samples)
        wave += twin.wave_of(air.sent * np.reshape(gain, (-1, 1)) * 10 * air.sent.shape[1] ** 0.5, path, wave.size)
    return air._replace(stream=wave.astype(np.complex64))


def residual_of(air):
    buffer = SampleBuffer()
    buffer.append(air.stream)
    return Residual(buffer, Band(250e3, 125e3, 0), air.sent.shape[1])


def complex_of(levelled):
    """The search's chips in 16 bits, at a power of 1."""
    return levelled.view(np.int16).astype(np.float64).view(complex) / levelling.RMS


def error_db(fast, slow):
    """The power of their difference, over that of the twin's result."""
    return 10 * np.log10(np.sum(np.abs(fast - slow) ** 2) / np.sum(np.abs(slow) ** 2))


def sync_errors(fast, slow, air, symbols):
    """The largest differences over so many symbols: of the timing in chips, and of the carrier in bins."""
    length = air.sent.shape[1]
    start, clock, cfo = np.subtract(fast[:3], slow[:3])
    times = np.arange(symbols + 1)
    wander = wander_at(fast.wander_bins, times) - wander_at(slow.wander_bins, times)
    return np.abs(start / 2 + clock * length * times).max(), np.abs(cfo * 2 * length + wander).max()
