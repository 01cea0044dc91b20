"""Plot delivered frames against offered load, for random (ALOHA) traffic under both codes and the three methods.

Each of 32 users sends 32-byte frames with random pauses, at 10 to 20 dB SNR and within ±10 kHz.
"""

import argparse
from pathlib import Path

import numpy as np
from airwaves import BANDWIDTH, Sent, contents, good, receive, scene
from reproduction.run import Run

from mcrim_fast import Modem, Transmitter
from mcrim_fast.support import plots

_USERS, _RATE = 32, 2 * BANDWIDTH
_LOADS = (0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30)
_CURVES = {
    "LDPC, joint": ("ldpc", "joint"),
    **{f"Reed-Solomon, {method}": ("rs", method) for method in ("joint", "pd-sic", "direct")},
}


def _traffic(rng: np.random.Generator, load: float, air_time: float, seconds: float) -> list[Sent]:
    """`load` frames are on the air on average. A user never overlaps itself."""
    frames, pause = [], air_time * (_USERS / load - 1)
    for user in range(_USERS):
        start = rng.uniform(0, air_time + pause)
        while start < seconds:
            frames.append(Sent(user, rng.bytes(32), start, rng.uniform(-1e4, 1e4), rng.uniform(10, 20)))
            start += air_time + rng.exponential(pause)
    return frames


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="of signal, for each load")
    parser.add_argument("--out", type=Path, default=Path("figures"), metavar="DIR", help="default: figures")
    options, modem = parser.parse_args(), Modem()
    air_time, rows = Transmitter(modem, code="rs").air_time(32), []
    for number, load in enumerate(_LOADS):
        rng = np.random.default_rng(number)
        frames = _traffic(rng, load, air_time, options.seconds)
        scenes = {
            code: scene(rng, modem, [sent._replace(code=code) for sent in frames], _RATE) for code in ("rs", "ldpc")
        }
        for code, method in _CURVES.values():
            heard = set(good(receive(scenes[code], modem, _RATE, users=_USERS, method=method))) & set(contents(frames))
            rows.append({"code": code, "method": method, "load": load, "sent": len(frames), "delivered": len(heard)})
    figure, scale = plots.figure(), air_time / options.seconds
    axes = figure.subplots()
    for number, (label, curve) in enumerate(_CURVES.items()):
        own = [row for row in rows if (row["code"], row["method"]) == curve]
        sent, heard = np.array([(row["sent"], row["delivered"]) for row in own]).T
        axes.plot(sent * scale, heard * scale, label=label, **plots.style(number))
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.7, label="all delivered")
    axes.set(xlabel="offered load (frames per air time)", ylabel="delivered (frames per air time)")
    axes.set(xlim=(0, None), ylim=(0, None), title=f"{_USERS} users, sf 7, P = 4, L = 2, 32 bytes")
    plots.legend(axes)
    Run(options.out, quick=False).save("aloha", figure, rows)


if __name__ == "__main__":
    main()
