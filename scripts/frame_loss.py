"""Plot frame loss against Eb/N0 for each payload bit, for both codes, with the Shannon limit.

Frames of sf 7 come at unknown times and carriers, in AWGN. The energy of the whole frame counts, its lead-in too.
"""

import argparse
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from airwaves import BANDWIDTH, CODE_NAMES
from reproduction.run import Row, Run
from sensitivity import delivered

from mcrim_fast import Modem, Transmitter
from mcrim_fast.support import plots

_SIZES = (32, 255)
_FIRST_SNRS_DB = {"ldpc": -12.5, "rs": -10}
_STEP_DB = 0.25
_BATCH_FRAMES = 100
_ENOUGH_LOST = 50  # for one point
_FEWEST_LOST = 5  # a curve ends before a point with fewer


def shannon_limit_db(bits_per_chip: float) -> float:
    return 10 * math.log10((2**bits_per_chip - 1) / bits_per_chip)


def _curve(code: str, size: int, max_frames: int) -> Iterator[Row]:
    rng, modem = np.random.default_rng(0), Modem()
    bits_per_chip = 8 * size / (Transmitter(modem, code=code).air_time(size) * BANDWIDTH)
    for snr_db in itertools.count(_FIRST_SNRS_DB[code], _STEP_DB):
        frames = lost = 0
        while frames < max_frames and lost < _ENOUGH_LOST:
            lost += round(_BATCH_FRAMES * (1 - delivered(rng, modem, snr_db, _BATCH_FRAMES, code, size=size)))
            frames += _BATCH_FRAMES
        if lost < _FEWEST_LOST:
            return
        yield {
            "code": code,
            "bytes": size,
            "snr_db": snr_db,
            "ebn0_db": snr_db - 10 * math.log10(bits_per_chip),
            "shannon_limit_db": shannon_limit_db(bits_per_chip),
            "frames": frames,
            "lost": lost,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=3000, help="at most, for each point")
    parser.add_argument("--out", type=Path, default=Path("figures"), metavar="DIR", help="default: figures")
    options = parser.parse_args()
    figure, rows = plots.figure(), []
    axes = figure.subplots()
    for number, (code, size) in enumerate(itertools.product(CODE_NAMES, _SIZES)):
        curve = list(_curve(code, size, options.frames))
        points = np.array([(row["ebn0_db"], row["lost"] / row["frames"]) for row in curve])
        axes.semilogy(*points.T, label=f"{CODE_NAMES[code]}, {size} bytes", **plots.style(number))
        rows += curve
    limits_db = [row["shannon_limit_db"] for row in rows]
    axes.axvspan(min(limits_db), max(limits_db), color="grey", label="Shannon limit, at these bits a chip")
    axes.set(xlabel="Eb/N0 for each payload bit (dB)", ylabel="frames lost")
    axes.set(title="sf 7, P = 4, L = 2, AWGN, timing and carrier unknown")
    plots.legend_below(figure, 3)
    axes.grid(True, alpha=0.3)
    Run(options.out, quick=False).save("frame_loss", figure, rows)


if __name__ == "__main__":
    main()
