"""Print the share of frames that arrive under motion, gain control and other systems' signals, as a Markdown table."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from airwaves import BANDWIDTH, Sent, contents, good, receive, scene

from mcrim_fast import Modem, Multipath, Transmitter
from mcrim_fast.channel.drops import Drop, with_drops
from mcrim_fast.channel.effects import Effect, GainControl, PhaseNoise, Saturation, Sweep, Wander
from mcrim_fast.channel.interferers import FSK, Carrier, Impulses, LoRaTraffic, SweptCarrier
from mcrim_fast.support.arrays import AnyArray, Samples

RATE = 5e5
_SLOTS = 20  # frames, or collisions, in one stream
_HILLS = Multipath(None, 20, RATE, delays_s=[0, 0.4e-6, 15e-6, 17.2e-6], gains_db=[0, -4, -6, -12])
_THREE_PATHS = {"delays_s": [0, 19e-6, 45e-6], "gains_db": [0, 0, 0]}
_CURVE_TIMES_S = np.linspace(0, 8, 161)  # longer than any frame here, since a curve ends with a kink


def _curve(offsets_hz: AnyArray) -> Wander:
    return Wander(RATE, _CURVE_TIMES_S.tolist(), offsets_hz.tolist())


def dropping(samples: int) -> Effect:
    """Lose so many samples, anywhere after the lead-in; or, if negative, repeat them."""

    def drop(iq: Samples, rng: np.random.Generator) -> Samples:
        at_sample = int(iq.shape[1] * rng.uniform(0.32, 1))
        return np.concatenate(list(with_drops(iq, [Drop(at_sample, samples)])))[None]

    return drop


def _long_preamble(iq: Samples, rng: np.random.Generator) -> Samples:
    symbol = round(131 * RATE / BANDWIDTH)
    return np.hstack([iq[:, : 2 * symbol], np.tile(iq[:, symbol : 2 * symbol], 32), iq[:, 2 * symbol :]])


class Condition(NamedTuple):
    path: Sequence[Effect] = ()  # of each frame
    band: Sequence[Effect] = ()  # of the whole stream, on which the weakest frame has power 1
    sf: int = 7
    snr_db: float = 10
    users: int = 1  # that collide, at up to 20 dB above the weakest
    size: int = 32  # of a payload, in bytes


CONDITIONS = {
    "Rayleigh fading, Doppler 40 Hz": Condition([Multipath("flat", 40, RATE)], snr_db=20),
    "city (ETU), 120 Hz": Condition([Multipath("ETU", 120, RATE)], snr_db=20),
    "hills: echoes of 15 and 17 µs, 20 Hz": Condition([_HILLS], snr_db=20),
    "three equal paths over 45 µs, 20 Hz": Condition([Multipath(None, 20, RATE, **_THREE_PATHS)], snr_db=20),
    "three equal paths, 100 Hz": Condition([Multipath(None, 100, RATE, **_THREE_PATHS)], snr_db=20),
    "three equal paths, 5 Hz": Condition([Multipath(None, 5, RATE, **_THREE_PATHS)], snr_db=0),
    "one path, 5 Hz": Condition([Multipath("flat", 5, RATE)], snr_db=0),
    "Rayleigh fading, 4 Hz": Condition([Multipath("flat", 4, RATE)], sf=12, snr_db=5),
    "phase noise, linewidth 2 Hz": Condition([PhaseNoise(RATE, 2)], sf=12, snr_db=0),
    "sweep of 320 Hz/s": Condition([Sweep(RATE, 320)], sf=12, snr_db=-10),
    "a crystal warms by 200 Hz, with a time constant of 1 s": Condition(
        [_curve(200 * np.exp(-_CURVE_TIMES_S))], sf=12, snr_db=-15
    ),
    "a crystal wobbles by 20 Hz, once a second": Condition(
        [_curve(20 * np.sin(2 * np.pi * _CURVE_TIMES_S + 1))], sf=12, snr_db=-10
    ),
    "a satellite passes overhead, at up to 320 Hz/s; 255 bytes": Condition(
        [_curve(-960 * np.tanh((_CURVE_TIMES_S - 2) / 3))], sf=12, snr_db=-10, size=255
    ),
    "7 samples dropped": Condition([dropping(7)], snr_db=-3),
    "600 samples dropped, which is more than a symbol": Condition([dropping(600)]),
    "100 samples repeated": Condition([dropping(-100)]),
    "gain control with a time constant of 2 ms": Condition(band=[GainControl(RATE, 2e-3)], snr_db=30),
    "gain control in steps of 12 dB": Condition(band=[GainControl(RATE, 5e-3, 12)], snr_db=30),
    "the frame has a preamble of 40 symbols": Condition([_long_preamble]),
    "carrier, +40 dB": Condition(band=[Carrier(RATE, 40, -12_345)]),
    "FSK, +20 dB": Condition(band=[FSK(RATE, 20, 25e3)]),
    "impulses, +40 dB": Condition(band=[Impulses(RATE, 40)]),
    "LoRa sf 7, +0 dB": Condition(band=[LoRaTraffic(RATE, 0, -4000, 7)]),
    "LoRa sf 7, +20 dB": Condition(band=[LoRaTraffic(RATE, 20, -4000, 7)]),
    "LoRa sf 8, +20 dB, 60 kHz off": Condition(band=[LoRaTraffic(RATE, 20, 60e3, 8)]),
    "LoRa sf 12, +30 dB": Condition(band=[LoRaTraffic(RATE, 30, 1500, 12)]),
    "LoRa sf 9, +25 dB": Condition(band=[LoRaTraffic(RATE, 25, 1500, 9)], sf=9, snr_db=5),
    "LoRa sf 7 of 250 kHz, +20 dB": Condition(band=[LoRaTraffic(RATE, 20, 3e3, 7, 250e3)]),
    "LoRa sf 11 of 500 kHz, +30 dB": Condition(band=[LoRaTraffic(RATE, 30, 0, 11, 500e3)]),
    "LoRa sf 9 of 31.25 kHz, +20 dB": Condition(band=[LoRaTraffic(RATE, 20, -2e4, 9, 31.25e3)]),
    "two LoRa senders, of 125 and 250 kHz, +20 and +15 dB": Condition(
        band=[LoRaTraffic(RATE, 20, 3e3, 7), LoRaTraffic(RATE, 15, -1e4, 9, 250e3)]
    ),
    "a falling sawtooth, 200 kHz in 10 ms, +30 dB": Condition(band=[SweptCarrier(RATE, 30, 1e4, 2e5, -2e7)]),
    "a triangle, 400 kHz in 1.3 ms, +30 dB": Condition(band=[SweptCarrier(RATE, 30, 0, 4e5, 3e8, triangle=True)]),
    "8 users, city, 4 Hz": Condition([Multipath("ETU", 4, RATE)], users=8),
    "8 users, city, 40 Hz": Condition([Multipath("ETU", 40, RATE)], users=8),
    "8 users, hills, 20 Hz": Condition([_HILLS], users=8),
    "8 users, amplifiers 6 dB past saturation": Condition([Saturation(6)], users=8),
}


def _through(effects: Sequence[Effect], iq: AnyArray, rng: np.random.Generator) -> Samples:
    """Unlike the simulator's, these may make a frame longer."""
    rows = iq.astype(np.complex64)[None]
    for effect in effects:
        rows = effect(rows, rng)
    return rows[0]


def stream(rng: np.random.Generator, condition: Condition, slots: int, code: str = "rs") -> tuple[list[Sent], Samples]:
    """Frames within ±10 kHz. Lone ones take turns among 4 users; colliding ones start within 10 ms."""
    modem, users = Modem(condition.sf), condition.users
    period = 2 * Transmitter(modem, code=code).air_time(condition.size) + 0.01
    frames = [
        Sent(
            number % (users if users > 1 else 4),
            rng.bytes(condition.size),
            (number // users + 0.1) * period + rng.uniform(0, 0.01),
            rng.uniform(-1e4, 1e4),
            condition.snr_db + rng.uniform(0, 20) * (users > 1),
            code,
        )
        for number in range(slots * users)
    ]
    iq = scene(rng, modem, frames, RATE, slots * period, lambda frame: _through(condition.path, frame, rng))
    return frames, _through(condition.band, iq / 10 ** (condition.snr_db / 20), rng)


def delivered(rng: np.random.Generator, condition: Condition, count: int, code: str = "rs") -> float:
    """The share of about `count` frames."""
    arrived = total = 0
    while total < count:
        slots = min(_SLOTS * 32 // condition.size, -(-(count - total) // condition.users))
        frames, iq = stream(rng, condition, slots, code)
        heard = good(receive(iq, Modem(condition.sf), RATE))
        if len(set(heard) & set(contents(frames))) != len(heard):
            raise RuntimeError("a packet with a good CRC was never sent, or came twice")
        arrived, total = arrived + len(heard), total + len(frames)
    return arrived / total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=400, help="for each row; a quarter of that at sf 12")
    options = parser.parse_args()
    print("| condition | sf | SNR | LDPC | Reed-Solomon |\n|---|---|---|---|---|")
    for name, condition in CONDITIONS.items():
        count = options.frames // (4 if condition.sf == 12 else 1)
        ldpc, rs = (delivered(np.random.default_rng(0), condition, count, code) for code in ("ldpc", "rs"))
        print(f"| {name} | {condition.sf} | {condition.snr_db} dB | {ldpc:.1%} | {rs:.1%} |", flush=True)


if __name__ == "__main__":
    main()
