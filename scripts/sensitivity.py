"""Print the radio's air time, net bit rate and sensitivity for each code and spreading factor, as a Markdown table."""

import argparse
import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from airwaves import BANDWIDTH, Sent, contents, good, scene

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.kernels.sic import frame_iteration, letter_iteration
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.radio.frame import Framing
from mcrim_fast.radio.receiver import acquisition
from mcrim_fast.radio.receiver.search import Candidate, Search
from mcrim_fast.support.arrays import Doubles, Ints

_RATE = 2 * BANDWIDTH
_STEP_DB = 0.25
_HOPELESS_AT_SF_0_DB = {"ldpc": 7.5, "rs": 10.5}


@contextlib.contextmanager
def _told(sent: Sent) -> Iterator[None]:
    """Put the true timing and offset in the place of search and tracking."""
    sync = SyncEstimate(sent.start_s * _RATE + 16, 1.0, sent.cfo_hz / _RATE)

    def candidates(search: Search, chips: Ints, first_chip: int, stop_chip: int, *_: Any) -> list[Candidate]:
        is_here = first_chip <= sync.start_samples / 2 < stop_chip
        return [Candidate(0, search.acquirers[sent.user], sync)] if is_here else []

    def synchronise(acquirer: acquisition.Acquirer, *_: Any) -> tuple[Framing, SyncEstimate]:
        return next(framing for framing in acquirer.framings if framing.code == sent.code), sync

    def measure_only(track: Callable[..., Doubles], *arguments: Any) -> Doubles:
        track(*arguments)
        return np.array([*sync[:3], 0])  # packed, with no jump and no wander

    with (
        mock.patch.object(Search, "candidates", candidates),
        mock.patch.object(acquisition.Acquirer, "synchronise", synchronise),
        mock.patch.object(acquisition, "has_lead_in", return_value=True),
        mock.patch.object(frame_iteration, "track", functools.partial(measure_only, frame_iteration.track)),
        mock.patch.object(letter_iteration, "track", functools.partial(measure_only, letter_iteration.track)),
    ):
        yield


def delivered(
    rng: np.random.Generator,
    modem: Modem,
    snr_db: float,
    frames: int,
    code: str = "rs",
    told: bool = False,
    size: int = 32,
) -> float:
    """The share of frames that arrive, each of a random user, at a random time and within ±20 kHz."""
    receiver, count = Receiver(modem, 4, _RATE), 0
    for _ in range(frames):
        start_s = rng.uniform(0, 3) * modem.length / BANDWIDTH
        sent = Sent(int(rng.integers(4)), rng.bytes(size), start_s, rng.uniform(-2e4, 2e4), snr_db, code)
        with _told(sent) if told else contextlib.nullcontext():
            count += good(receiver.feed(scene(rng, modem, [sent], _RATE)) + receiver.flush()) == contents([sent])
    return count / frames


def _sensitivity(modem: Modem, frames: int, code: str, told: bool) -> float:
    """The lowest SNR, in steps, at which 99% arrive. Short runs skip the hopeless levels."""
    rng = np.random.default_rng(0)
    levels = itertools.count(_HOPELESS_AT_SF_0_DB[code] - 2.75 * modem.sf, _STEP_DB)
    hopeful = (level for level in levels if delivered(rng, modem, level, 30, code, told) >= 0.9)
    return next(level for level in hopeful if delivered(rng, modem, level, frames, code, told) >= 0.99)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sf", type=int, nargs="+", default=range(7, 13))
    parser.add_argument("--frames", type=int, default=500, help="for each SNR")
    options = parser.parse_args()
    print("| code | sf | air time, 32 bytes | net bit/s, 32 bytes | net bit/s, 255 bytes | SNR for 99% | if told |")
    print("|---|---|---|---|---|---|---|")
    for code, sf in itertools.product(("ldpc", "rs"), options.sf):
        modem = Modem(sf)
        short, long = (Transmitter(modem, code=code).air_time(size) for size in (32, 255))
        found, told = (_sensitivity(modem, options.frames, code, told) for told in (False, True))
        cells = (
            code,
            sf,
            f"{short * 1e3:,.0f} ms",
            f"{256 / short:,.0f}",
            f"{2040 / long:,.0f}",
            f"{found:.2f} dB",
            f"{told:.2f} dB",
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
