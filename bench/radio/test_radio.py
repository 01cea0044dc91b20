"""The packet radio at 2.4 MS/s, listening for 8 users. The baseline is the bare resampling that any receiver needs."""

import time

import numpy as np
import pytest
import soxr
from airwaves import at_snr, collision, good, noise, scene, shifted

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.channel.interferers import FSK, LoRaTraffic

RATE, OFFSET = 2.4e6, 3e5
INTERFERERS = {"FSK": FSK(RATE, 36, 2e4), "LoRa": LoRaTraffic(RATE, 36, 3e3, 9)}


def band(rng, kind, seconds):
    size = int(seconds * RATE)
    if kind == "collisions":
        frames = [sent for start in np.arange(0.01, seconds, 0.2) for sent in collision(rng, 8, 6, start)]
        return scene(rng, Modem(), frames, RATE, seconds)
    if kind == "jammer":
        return noise(rng, size, RATE) + 30 * shifted(np.ones(size), 12e3, RATE)
    if kind == "preamble":
        five_symbols = at_snr(Transmitter(Modem(), 1, RATE).frame(b""), 20)[2000:][:12_576]
        return noise(rng, size, RATE) + np.resize(five_symbols, size)
    if kind in INTERFERERS:
        return INTERFERERS[kind](band(rng, "collisions", seconds)[None], rng)[0]
    return noise(rng, size, RATE)


def chunks_of(rng, kind, seconds):
    iq = shifted(band(rng, kind, seconds), OFFSET, RATE).astype(np.complex64)
    return np.split(iq, np.arange(0, iq.size, 1 << 16))


def feeder(chunks, low_latency=False, users=8):
    receiver = Receiver(Modem(), users, RATE, offset_hz=OFFSET, low_latency=low_latency)
    return lambda: sum(len(good(receiver.feed(chunk))) for chunk in chunks)


def resampling(chunks):
    stream = soxr.ResampleStream(RATE, 250e3, 2, "float32", "HQ")
    return lambda: [stream.resample_chunk(chunk.view(np.float32).reshape(-1, 2)) for chunk in chunks]


@pytest.mark.parametrize("kind", ["idle", "collisions", "jammer", "preamble", *INTERFERERS])
def test_receiver(race, rng, kind):
    chunks = chunks_of(rng, kind, 2)
    count = race(feeder(chunks), {"soxr alone": resampling(chunks)}, rounds=7, signal_seconds=2)
    assert count >= 72 if kind in ("collisions", *INTERFERERS) else count == 0


@pytest.mark.parametrize("kind", ["idle", "collisions"])
def test_low_latency(race, rng, kind):
    chunks = chunks_of(rng, kind, 1)
    count = race(feeder(chunks, low_latency=True), {"the default": feeder(chunks)}, rounds=7, signal_seconds=1)
    assert count >= 32 if kind == "collisions" else count == 0


@pytest.mark.parametrize("kind", ["idle", "collisions"])
def test_receiver_with_the_default_users(race, rng, kind):
    chunks = chunks_of(rng, kind, 2)
    count = race(feeder(chunks, users=None), {"8 users": feeder(chunks)}, rounds=7, signal_seconds=2)
    assert count >= 72 if kind == "collisions" else count == 0


def test_narrow_receiver(race, rng):
    iq, receiver = noise(rng, 2_500_000, 250e3), Receiver(Modem(), 1, 250e3)
    assert not race(lambda: receiver.feed(iq), {"copy": iq.copy}, signal_seconds=10)


def test_transmitter(race, rng):
    transmitter, payload = Transmitter(Modem(), sample_rate=RATE, code="rs"), rng.bytes(255)
    size = transmitter.frame(payload).size
    race(
        lambda: transmitter.frame(payload),
        {"fill": lambda: np.full(size, 1j, np.complex64)},
        signal_seconds=size / RATE,
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["idle", "collisions", "jammer", "preamble"])
def test_an_hour(rng, kind):
    """Prints time and memory for each ten minutes of signal: run with -m slow -s."""
    import psutil

    chunks = chunks_of(rng, kind, 2)
    feed, baseline, held = feeder(chunks), resampling(chunks), []
    for part in range(6):
        ours = theirs = count = 0
        for turn in range(300):
            start = time.perf_counter()
            count += feed()
            middle = time.perf_counter()
            if turn % 10 == 0:
                baseline()
            ours, theirs = ours + middle - start, theirs + 10 * (time.perf_counter() - middle)
        held.append(psutil.Process().memory_info().rss / 1e6)
        print(f"{kind}, part {part}: {600 / ours:.1f} times real time, {ours / theirs:.2f} times soxr's time,", end=" ")
        print(f"{held[-1]:.1f} MB, {count} packets")
    assert held[-1] < held[0] + 5
