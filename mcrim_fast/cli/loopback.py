"""`mcrim loopback`."""

import io
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from mcrim_fast.cli import options, output
from mcrim_fast.support import files

if TYPE_CHECKING:
    from numpy.random import Generator

    from mcrim_fast.channel.fading import Fading
    from mcrim_fast.gateway import Gateway

_MESSAGE = b"Many chirps at once, and each user on chirp rates of its own.\n" * 64
_FRAME_SAMPLES = 1 << 21


class _Trip(NamedTuple):
    received: list[bytes]  # of each user
    modulate_s: float
    demodulate_s: float
    total_s: float


def _send(gateway: "Gateway", data: bytes, variance: float, fading: "Fading | None", rng: "Generator") -> _Trip:
    """Send one frame from every user at once, and time the steps."""
    import numpy as np

    from mcrim_fast.channel.noise import NoiseSource
    from mcrim_fast.channel.symbols import collide

    began = time.perf_counter()
    modem = gateway.modems[0]
    frames = [sender.modulate_bytes(data).reshape(1, -1, modem.samples_per_symbol) for sender in gateway.modems]
    modulated = time.perf_counter()
    iq, starts = collide(frames, fading, rng)
    NoiseSource(variance, rng).add_to(iq)
    arrived = time.perf_counter()
    if gateway.users == 1:
        start = starts[0, 0]
        received = [modem.demodulate_bytes(iq[0, start : start + frames[0].size], len(data))]
    else:
        bits_by_user = gateway.demodulate(iq[0], starts[:, 0].tolist(), frames[0].shape[1])
        received = [np.packbits(bits).tobytes()[: len(data)] for bits in bits_by_user]
    ended = time.perf_counter()
    return _Trip(received, modulate_s=modulated - began, demodulate_s=ended - arrived, total_s=ended - began)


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
    modulate_s = demodulate_s = total_s = 0.0
    bit_errors = np.zeros(users, int)
    byte_errors = 0
    with io.BytesIO(_MESSAGE) if file is None else files.opened(file) as source:
        for data in iter(lambda: source.read(frame_bytes), b""):
            if not size:
                _send(gateway, data, variance, model, np.random.default_rng(seed))  # loads the kernels, off the clock
            trip = _send(gateway, data, variance, model, rng)
            received = np.frombuffer(b"".join(trip.received), np.uint8).reshape(users, -1)
            wrong = received ^ np.frombuffer(data, np.uint8)
            bit_errors += np.unpackbits(wrong, axis=1).sum(axis=1, dtype=int)
            byte_errors += int(np.count_nonzero(wrong))
            size += len(data)
            modulate_s += trip.modulate_s
            demodulate_s += trip.demodulate_s
            total_s += trip.total_s
    bits = 8 * size * users
    symbols = -(-8 * size // modem.bits_per_symbol)
    airtime_s = symbols * modem.samples_per_symbol / bandwidth
    fields: dict[str, Any] = {"modem": modem.parameters, "ebn0_db": ebn0, "nakagami_m": fading}
    if users > 1:
        fields |= {"users": users, "method": method, "bit_errors_by_user": bit_errors.tolist()}
    fields |= {
        "bytes": size,
        "symbols": symbols,
        "bit_errors": int(bit_errors.sum()),
        "byte_errors": byte_errors,
        "ber": bit_errors.sum() / bits if size else None,
        "modulate_mbit_per_s": 1e-6 * bits / modulate_s if size else None,
        "demodulate_mbit_per_s": 1e-6 * bits / demodulate_s if size else None,
        "times_real_time": airtime_s / total_s if size else None,
    }
    output.report(fields, as_json)
