"""`mcrim loopback`."""

import io
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mcrim_fast.cli import options, output
from mcrim_fast.support import files

if TYPE_CHECKING:
    from numpy.random import Generator

    from mcrim_fast.channel.fading import Fading
    from mcrim_fast.gateway import Gateway

_MESSAGE = b"Many chirps at once, and each user on chirp rates of its own.\n" * 64
_FRAME_SAMPLES = 1 << 21


def _send(
    gateway: "Gateway", data: bytes, variance: float, fading: "Fading | None", rng: "Generator"
) -> tuple[list[bytes], list[float]]:
    """What each user's frame decodes to, and the clock before and after each of the three steps."""
    import numpy as np

    from mcrim_fast.channel.noise import NoiseSource
    from mcrim_fast.channel.symbols import collide

    clock = [time.perf_counter()]
    modem = gateway.modems[0]
    width = modem.samples_per_symbol
    frames = [sender.modulate_bytes(data).reshape(1, -1, width) for sender in gateway.modems]
    clock.append(time.perf_counter())
    iq, starts = collide(frames, fading, rng)
    NoiseSource(variance, rng).add_to(iq)
    clock.append(time.perf_counter())
    if gateway.users == 1:
        received = [modem.demodulate_bytes(iq[0, starts[0, 0] :][: frames[0].size], len(data))]
    else:
        received = [
            np.packbits(bits).tobytes()[: len(data)]
            for bits in gateway.demodulate(iq[0], starts[:, 0].tolist(), frames[0].shape[1])
        ]
    return received, [*clock, time.perf_counter()]


@options.with_groups
def loopback(
    chosen: options.ModemOptions,
    file: Annotated[Path | None, Argument(help="Any file, or - for a pipe. Default: a built-in message.")] = None,
    ebn0: Annotated[float, Option(help="Eb/N0 in dB.")] = 12,
    users: Annotated[int, Option(help="How many send the file at once, each from a random start.")] = 1,
    method: options.Method = "joint",
    phases: options.Phases = 8,
    fading: options.Fading = None,
    fading_per: options.FadingPer = None,
    seed: options.Seed = 0,
    bandwidth: options.Bandwidth = 125e3,
    as_json: options.Json = False,
) -> None:
    """Send a file through modulator, channel and demodulator, and count errors."""
    import numpy as np

    from mcrim_fast import channel
    from mcrim_fast.gateway import Gateway
    from mcrim_fast.support import checks

    modem = chosen.modem()
    model = options.fading(fading, fading_per)
    rng = np.random.default_rng(seed)
    gateway = Gateway(modem, users, method, phases)
    bandwidth = checks.bandwidth(bandwidth)
    variance = channel.noise_variance(modem, ebn0)
    frame_bytes = max(1, _FRAME_SAMPLES // (8 * users * modem.samples_per_symbol)) * modem.bits_per_symbol
    size = 0
    seconds = np.zeros(3)
    errors = np.zeros((users, 2), int)
    with io.BytesIO(_MESSAGE) if file is None else files.opened(file) as source:
        while data := source.read(frame_bytes):
            if not size:
                _send(gateway, data, variance, model, np.random.default_rng(seed))  # loads the kernels, off the clock
            received, clock = _send(gateway, data, variance, model, rng)
            wrong = np.frombuffer(b"".join(received), np.uint8).reshape(users, -1) ^ np.frombuffer(data, np.uint8)
            errors += np.column_stack(
                [np.unpackbits(wrong, axis=1).sum(axis=1, dtype=int), np.count_nonzero(wrong, axis=1)]
            )
            size = size + len(data)
            seconds = seconds + np.diff(clock)
    bits = 8 * size * users
    symbols = -(-8 * size // modem.bits_per_symbol)
    fields = {
        "modem": modem.parameters,
        "ebn0_db": ebn0,
        "nakagami_m": fading,
        **({"users": users, "method": method, "bit_errors_by_user": errors[:, 0].tolist()} if users > 1 else {}),
        "bytes": size,
        "symbols": symbols,
        "bit_errors": int(errors[:, 0].sum()),
        "byte_errors": int(errors[:, 1].sum()),
        "ber": errors[:, 0].sum() / bits if size else None,
        "modulate_mbit_per_s": 1e-6 * bits / seconds[0] if size else None,
        "demodulate_mbit_per_s": 1e-6 * bits / seconds[2] if size else None,
        "times_real_time": symbols * modem.samples_per_symbol / bandwidth / seconds.sum() if size else None,
    }
    output.report(fields, as_json)
