"""Impairments for the radio's tests, scripts and benchmarks. They share no code with the receiver."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates

from mcrim_fast import Modem, Packet, Receiver, Transmitter
from mcrim_fast.support.arrays import AnyArray, Samples

BANDWIDTH = 125e3
CODE_NAMES = {"ldpc": "LDPC", "rs": "Reed-Solomon"}


class Sent(NamedTuple):
    user: int
    payload: bytes
    start_s: float = 0.01  # of the frame's first sample
    cfo_hz: float = 0.0
    snr_db: float = 10.0
    code: str = "rs"
    code_rate: float | None = None


def _phasors(count: int, step_cycles: float) -> AnyArray:
    """exp(j·2π·step·n), as a product of two short rows: the exponential of every sample would take far longer."""
    steps = np.arange(math.isqrt(count) + 1)
    fine = np.exp(2j * np.pi * step_cycles * steps)
    coarse = np.exp(2j * np.pi * step_cycles * steps.size * steps)
    return np.outer(coarse, fine).ravel()[:count]


def delayed(iq: AnyArray, fraction: float) -> AnyArray:
    """Later by a fraction of a sample, as a phase slope over the spectrum."""
    size = scipy.fft.next_fast_len(iq.size + 64)
    slope = _phasors(size, -fraction / size)
    slope[(size + 1) // 2 :] *= np.exp(2j * np.pi * fraction)  # these frequencies are negative
    return scipy.fft.ifft(scipy.fft.fft(iq, size) * slope)


def shifted(iq: AnyArray, hz: float, sample_rate: float) -> AnyArray:
    return iq * _phasors(iq.size, hz / sample_rate)


def stretched(iq: AnyArray, ppm: float) -> AnyArray:
    """As sent by a clock that is slow by so much: cubic splines, which need 4 or more samples a chip."""
    return map_coordinates(iq.astype(complex), [np.arange(int(iq.size * (1 + ppm * 1e-6))) / (1 + ppm * 1e-6)])


def noise(rng: np.random.Generator, size: int, sample_rate: float = BANDWIDTH) -> Samples:
    """Of unit power within the bandwidth."""
    return rng.standard_normal(2 * size, np.float32).view(np.complex64) * np.float32(
        (sample_rate / BANDWIDTH / 2) ** 0.5
    )


def at_snr(frame: AnyArray, snr_db: float) -> AnyArray:
    return frame * np.float32(10 ** (snr_db / 20) / np.sqrt(np.mean(np.abs(frame) ** 2)))


def scene(
    rng: np.random.Generator,
    modem: Modem,
    frames: Iterable[Sent],
    sample_rate: float = 5e5,
    seconds: float = 0,
    distort: Callable[[AnyArray], AnyArray] = lambda iq: iq,
) -> Samples:
    """The frames in noise, each with a random phase."""
    parts = []
    for sent in frames:
        transmitter = Transmitter(modem, sent.user, sample_rate, code=sent.code, code_rate=sent.code_rate)
        iq = distort(at_snr(transmitter.frame(sent.payload), sent.snr_db))
        first, fraction = divmod(sent.start_s * sample_rate, 1)
        parts.append((int(first), shifted(delayed(iq, fraction), sent.cfo_hz, sample_rate) * 1j ** rng.uniform(0, 4)))
    size = max([int(seconds * sample_rate), *(first + iq.size for first, iq in parts)])
    air = noise(rng, size, sample_rate)
    for first, iq in parts:
        air[first : first + iq.size] += iq
    return air


def collision(
    rng: np.random.Generator, users: int, spread_db: float, start_s: float = 0.01, code: str = "rs"
) -> list[Sent]:
    """32-byte frames that start within 10 ms, with offsets within ±10 kHz, and SNRs from 10 dB up in even steps."""
    levels = rng.permutation(np.linspace(10, 10 + spread_db, users))
    return [
        Sent(user, rng.bytes(32), start_s + rng.uniform(0, 0.01), rng.uniform(-1e4, 1e4), levels[user], code)
        for user in range(users)
    ]


def gateway_traffic(
    rng: np.random.Generator,
    frames: dict[int, int],
    offsets_hz: Iterable[float],
    sample_rate: float,
    seconds: float,
    code: str = "rs",
) -> tuple[Samples, list[tuple[float, int, int, bytes]]]:
    """So many 32-byte frames of each sf in every channel, at 0 to 20 dB; and their (offset, sf, user, payload)."""
    air, sent = noise(rng, int(seconds * sample_rate), sample_rate), []
    for offset_hz, (sf, count) in itertools.product(offsets_hz, frames.items()):
        for user in range(count):
            sent.append((offset_hz, sf, user % 8, rng.bytes(32)))
            iq = Transmitter(Modem(sf), user % 8, sample_rate, offset_hz=offset_hz, code=code).frame(sent[-1][-1])
            first = rng.integers(air.size - iq.size)
            air[first : first + iq.size] += at_snr(shifted(iq, rng.uniform(-1e4, 1e4), sample_rate), rng.uniform(0, 20))
    return air, sorted(sent)


def placed(packets: Iterable[Packet]) -> list[tuple[float, int | None, int, bytes]]:
    return sorted((packet.offset_hz, packet.sf, packet.user, packet.payload) for packet in packets if packet.crc_ok)


def receive(iq: AnyArray, modem: Modem, sample_rate: float = 5e5, **options: Any) -> list[Packet]:
    receiver = Receiver(modem, sample_rate=sample_rate, **options)
    return receiver.feed(iq) + receiver.flush()


def good(packets: Iterable[Packet]) -> list[tuple[int, bytes]]:
    return sorted((packet.user, packet.payload) for packet in packets if packet.crc_ok)


def contents(frames: Iterable[Sent]) -> list[tuple[int, bytes]]:
    return sorted((sent.user, sent.payload) for sent in frames)
