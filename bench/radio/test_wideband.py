"""A gateway's band at 2.4 MS/s: 8 channels, sf 7 to 12, 8 users in each. The baseline is a `Receiver` for each."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from airwaves import at_snr, gateway_traffic, noise, placed, shifted
from workloads import FRAMES, OFFSETS, RATE, SECONDS

from mcrim_fast import Modem, Receiver, Transmitter, WidebandReceiver
from mcrim_fast.jit import ahead

MINUTES = 30
MODEMS = [Modem(sf) for sf in FRAMES]


def listener(iq, *receivers):
    chunks = np.split(iq, np.arange(0, iq.size, 1 << 18))
    return lambda: [p for one in receivers for p in [p for chunk in chunks for p in one.feed(chunk)] + one.flush()]


def gateway(threads=1, offsets=OFFSETS, rate=RATE):
    return WidebandReceiver(MODEMS, offsets, 8, rate, threads=threads)


@pytest.fixture(scope="module")
def busy():
    return gateway_traffic(np.random.default_rng(0), FRAMES, OFFSETS, RATE, SECONDS)


@pytest.mark.parametrize("kind", ["idle", "busy"])
def test_wideband(race, scale, rng, busy, kind):
    iq, sent = busy if kind == "busy" else (noise(rng, busy[0].size, RATE), [])
    singles = [Receiver(modem, 8, RATE, offset_hz=hz) for hz in OFFSETS for modem in MODEMS]
    peers = {"48 receivers": listener(iq, *singles[: scale(48)])}
    heard = placed(race(listener(iq, gateway()), peers, rounds=3, signal_seconds=SECONDS))
    assert len(set(heard) & set(sent)) == len(heard) >= 0.98 * len(sent)


def test_wideband_with_ldpc(race, busy):
    iq, sent = gateway_traffic(np.random.default_rng(0), FRAMES, OFFSETS, RATE, SECONDS, "ldpc")
    peers = {"Reed-Solomon": listener(busy[0], gateway())}
    heard = placed(race(listener(iq, gateway()), peers, rounds=5, signal_seconds=SECONDS))
    assert len(set(heard) & set(sent)) == len(heard) >= 0.98 * len(sent)


@functools.cache
def listener_of(path):
    return listener(np.load(path), gateway())


def listen_to(path):
    listener_of(path)()


@pytest.mark.parametrize("kind", ["idle", "busy"])
def test_wideband_on_two_threads(race, scale, rng, busy, kind, tmp_path):
    """Two processes, each with a whole gateway, show what this machine's two cores can give at best."""
    iq = (busy[0] if kind == "busy" else noise(rng, busy[0].size, RATE))[: scale(busy[0].size)]
    np.save(path := tmp_path / "iq.npy", iq)
    alone = listener(iq, gateway())
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:

        def in_two_processes():
            other = pool.submit(listen_to, path)
            alone()
            other.result()

        race(listener(iq, gateway(2)), {"one thread": alone, "two processes": in_two_processes}, rounds=15)


def test_64_channels(race, scale, rng):
    iq, offsets = noise(rng, scale(3 * 12_800_000), 12.8e6), np.arange(-31.5, 32) * 190e3
    peers = {"8 channels": listener(iq, gateway(1, offsets[:8], 12.8e6))}
    assert not race(listener(iq, gateway(1, offsets, 12.8e6)), peers, rounds=3)


@pytest.mark.slow
@pytest.mark.parametrize(("sf", "snr_db"), [(7, -9), (8, -11.5), (9, -14.25), (10, -17), (11, -19.75), (12, -22.5)])
def test_sensitivity(rng, sf, snr_db):
    """Where delivery falls steeply, on the same frames and noise: run with -m slow -s."""
    modem, wide, counts = Modem(sf), gateway(2), np.zeros(3, int)
    singles = [Receiver(modem, 8, RATE, offset_hz=hz) for hz in OFFSETS]
    for _ in range(40):
        sent = {(hz, sf, int(rng.integers(8)), rng.bytes(32)) for hz in OFFSETS}
        signal = np.zeros(int(RATE * 1.2 * Transmitter(modem, code="rs").air_time(32)), np.complex64)
        for hz, _, user, payload in sorted(sent):
            iq = at_snr(Transmitter(modem, user, RATE, code="rs").frame(payload), snr_db)
            first = rng.integers(signal.size - iq.size)
            signal[first : first + iq.size] += shifted(iq, hz + rng.uniform(-1e4, 1e4), RATE)
        air = noise(rng, signal.size, RATE)
        for place, (receivers, db) in enumerate([([wide], 0), (singles, 0), (singles, -0.25)]):
            counts[place] += len(sent & set(placed(listener(air + 10 ** (db / 20) * signal, *receivers)())))
    print(f"sf {sf}, of 320 frames: wideband, single, and single at 0.25 dB less:", counts)
    assert counts[0] > counts[2]


def memory_by_minute(path):
    import psutil

    receiver, held = gateway(), []
    for _ in range(60 * MINUTES // SECONDS):
        with open(path, "rb") as file:
            while (chunk := np.fromfile(file, np.complex64, 1 << 18)).size:
                receiver.feed(chunk)
                held.append(psutil.Process().memory_info().rss / 1e6)
    return np.reshape(held, (MINUTES, -1)).max(axis=1).round().tolist()


@pytest.mark.slow
def test_half_an_hour(busy, tmp_path):
    """Prints a new process's most memory in each minute of signal: run with -m slow -s."""
    ahead.prepare_to_listen()  # or a rare stage would compile in mid-stream, and the compiler keeps its memory
    busy[0].tofile(tmp_path / "busy")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        held = pool.submit(memory_by_minute, tmp_path / "busy").result()
    print(held, "MB")
    assert max(held[5:]) < min(1.05 * max(held[:5]), 500)


@pytest.mark.parametrize("kind", ["idle", "busy"])
def test_wideband_with_the_default_users(race, rng, kind):
    iq, sent = gateway_traffic(rng, FRAMES if kind == "busy" else {}, OFFSETS, RATE, SECONDS, "ldpc")
    ours = listener(iq, WidebandReceiver(MODEMS, OFFSETS, None, RATE, threads=1))
    heard = placed(race(ours, {"8 users": listener(iq, gateway())}, rounds=5, signal_seconds=SECONDS))
    assert len(set(heard) & set(sent)) == len(heard) >= 0.98 * len(sent)
