"""`mcrim loopback`."""

import contextlib
import io
import sys
import time
from pathlib import Path
from typing import Annotated, BinaryIO

from typer import Argument, Option

from mcrim_fast.cli import options, output

_MESSAGE = b"Many chirps at once, and each user on chirp rates of its own.\n" * 64
_FRAME_SAMPLES = 1 << 21


def _opened(file: Path | None) -> contextlib.AbstractContextManager[BinaryIO]:
    if file is None:
        return io.BytesIO(_MESSAGE)
    return contextlib.nullcontext(sys.stdin.buffer) if str(file) == "-" else file.open("rb")


@options.with_modem_options
def loopback(
    chosen: options.ModemOptions,
    file: Annotated[Path | None, Argument(help="Any file, or - for a pipe. Default: a built-in message.")] = None,
    ebn0: Annotated[float, Option(help="Eb/N0 in dB.")] = 12,
    fading: options.Fading = None,
    fading_per: options.FadingPer = None,
    seed: options.Seed = 0,
    bandwidth: options.Bandwidth = 125e3,
    as_json: options.Json = False,
) -> None:
    """Send a file through modulator, channel and demodulator, and count errors."""
    import numpy as np

    from mcrim_fast import channel, checks

    modem, model, rng = chosen.modem(), options.nakagami(fading, fading_per), np.random.default_rng(seed)
    bandwidth = checks.number("bandwidth", bandwidth, 1, 1e10)
    channel.noise_variance(modem, ebn0)
    frame_bytes = max(1, _FRAME_SAMPLES // (8 * modem.samples_per_symbol)) * modem.bits_per_symbol
    size = samples = bit_errors = byte_errors = 0
    seconds = np.zeros(3)

    def send(data: bytes, rng: np.random.Generator) -> tuple[bytes, int, list[float]]:
        clock = [time.perf_counter()]
        iq = modem.modulate_bytes(data)
        clock.append(time.perf_counter())
        iq = channel.apply(modem, iq, ebn0, fading=model, seed=rng)
        clock.append(time.perf_counter())
        return modem.demodulate_bytes(iq, len(data)), iq.size, [*clock, time.perf_counter()]

    with _opened(file) as source:
        while data := source.read(frame_bytes):
            if not size:
                send(data, np.random.default_rng(seed))  # loads the kernels, so that the clock sees none of that
            received, length, clock = send(data, rng)
            wrong = np.frombuffer(data, np.uint8) ^ np.frombuffer(received, np.uint8)
            size, samples, seconds = size + len(data), samples + length, seconds + np.diff(clock)
            bit_errors, byte_errors = (
                bit_errors + int(np.unpackbits(wrong).sum()),
                byte_errors + int(np.count_nonzero(wrong)),
            )
    fields = {
        "modem": modem.parameters,
        "ebn0_db": ebn0,
        "nakagami_m": fading,
        "bytes": size,
        "symbols": samples // modem.samples_per_symbol,
        "bit_errors": bit_errors,
        "byte_errors": byte_errors,
        "ber": bit_errors / (8 * size) if size else None,
        "modulate_mbit_per_s": 8e-6 * size / seconds[0] if size else None,
        "demodulate_mbit_per_s": 8e-6 * size / seconds[2] if size else None,
        "times_real_time": samples / bandwidth / seconds.sum() if size else None,
    }
    output.report(fields, as_json)
