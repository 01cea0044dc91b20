"""Write the catalog of kernels, by running each job in a process of its own and noting what it calls.

Run it when a kernel is added, or its arguments change, or a job comes to call another one.
"""

import argparse
import contextlib
import gc
import io
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import airwaves
import conditions
import numba
import numpy as np

from mcrim_fast import Gateway, Modem, Multipath, Nakagami, Offsets, Transmitter, baselines, simulate
from mcrim_fast.cli import main as mcrim
from mcrim_fast.jit import cache, catalog, threads
from mcrim_fast.jit.dispatcher import Kernel
from mcrim_fast.modem import core_of

_WEAK_SNRS_DB = (-7, -8, -8.5, -9, -9.5)  # these call for list decoding and the other remedies
_SCHEMES = ("mcr-im", "lora", "fscss-im", "gcss", "ics-lora", "psk-lora", "iq-lora", "layered-css", "orthora-model")
_BATCH_SYMBOLS = 32  # enough for the vector engine on any CPU; one symbol goes to FFTW
_REST = "rest"  # no job: it only makes the catalog whole


def _run(*commands: str) -> None:
    for command in commands:
        if mcrim(command.split()) != 0:
            raise RuntimeError(f"mcrim {command} failed")


def _write_inputs() -> None:
    """The jobs' inputs are made beforehand, so that no job is charged with the kernels for that."""
    rng = np.random.default_rng(0)
    Path("sent.txt").write_text("hello\n")
    _run("tx sent.txt sent.sigmf", "channel sent.sigmf clean.wav --delay 0.01 --cfo-hz 3000 --snr 0")
    _run("tx sent.txt rs.sigmf --code rs", "channel rs.sigmf rs.wav --delay 0.01 --cfo-hz 3000 --snr 0")
    weak = [airwaves.Sent(0, rng.bytes(32), 0.1 * n, 0, snr_db) for n, snr_db in enumerate(4 * _WEAK_SNRS_DB)]
    weaker = [sent._replace(snr_db=sent.snr_db - 3, code="ldpc") for sent in weak]
    scenes = [airwaves.scene(rng, Modem(), frames) for frames in (weak, weaker)]
    scenes += [conditions.stream(rng, each, 4)[1] for each in conditions.CONDITIONS.values() if each.sf == 7]
    np.concatenate(scenes).astype(np.complex64).tofile("rough.cf32")


def _round_trip(modem: Any, size: int = 64) -> None:
    modem.demodulate_bytes(modem.modulate_bytes(bytes(size)))


def _noise(symbols: int) -> Any:
    return np.random.default_rng(0).standard_normal(symbols * Modem().length).astype(np.complex64)


def _cancelling() -> None:
    gateway = Gateway(Modem(), 2, "pd-sic")
    late_chips = 40  # the second user starts within the first one's first symbol
    gateway.demodulate(_noise(_BATCH_SYMBOLS + 1), starts=[0, late_chips], symbols=_BATCH_SYMBOLS)


def _listening() -> None:
    numba.set_num_threads(1)  # a receiver brings its own
    options = ("", "--method pd-sic", "--method direct", "--detector peak", "--engine fftw --threads 1", "--conjugate")
    options += ("--offset-hz 1", "--offset-hz -150e3,0,150e3 --sf 7,8", "--sample-rate 125e3", "--plot rough.png")
    _run("rx clean.wav", *(f"rx rough.cf32 --sample-rate {conditions.RATE} {each}" for each in options))
    # No scene is sure to call for these: a frame's last symbol, and a digital silence.
    for symbols in (1, _BATCH_SYMBOLS):
        Modem(detector="peak").detect(np.zeros(symbols * Modem().length, np.complex64))
        core_of(Modem()).likelihood.shortlist(np.zeros((symbols, Modem().length), np.complex64))


def _rest() -> None:
    threads._MIN_WORK_NS = 1  # noqa: SLF001  # so that every batch also calls its `prange`
    for options in ({}, {"detector": "peak"}, {"engine": "fftw"}, {"sf": 5}, {"sf": 10, "tones": 16}):
        modem = Modem(**options)
        iq = modem.synthesize(modem.encode(np.zeros(64 * modem.bits_per_symbol, np.uint8)))
        for method in (modem.demodulate, modem.spectrum, modem.detect_with_reliability, modem.soft_bits):
            method(iq)
        modem.decode(modem.detect(iq))
    for method in ("joint", "pd-sic", "direct"):
        simulate(Gateway(Modem(), 3, method), [5], Nakagami(3), max_symbols=500, threads=1)
        _run(f"loopback --users 3 --method {method}")
    for channel in (Multipath("ETU", 40), Offsets(100, 0.1)):
        simulate(Modem(), [0], channel=channel, max_symbols=500, threads=1)
    Multipath("ETU", 40)(np.ones((64, 1000)), np.random.default_rng(0))
    _run(*(f"ber --scheme {scheme} --ebn0 0 --max-symbols 500 --fading 2" for scheme in _SCHEMES))
    _run("ber --ebn0 4 --max-symbols 500 --importance --theory")
    _run("tx sent.txt moved.cf32 --offset-hz 1e5", "channel moved.cf32 faded.cf32 --multipath ETU --clock-ppm 20")
    for scheme in (baselines.LoRa(), baselines.TDMLoRa(), baselines.GCSS()):
        _round_trip(scheme, 640)
    Transmitter(Modem(), sample_rate=125e3).frame(b"")


# When a kernel is missing, those that all of its jobs need are compiled with it. So a kernel that the receiver shares
# with the modem needs a small job too, or its first call would compile the whole receiver.
JOBS: dict[str, Callable[[], object]] = {
    "round trip": lambda: _round_trip(Modem()),
    "one symbol": lambda: Modem().detect(_noise(1)),
    "peaks of one symbol": lambda: Modem(detector="peak").detect(_noise(1)),
    "peaks": lambda: Modem(detector="peak").detect(_noise(_BATCH_SYMBOLS)),
    "spectrum": lambda: Modem().spectrum(_noise(_BATCH_SYMBOLS)),
    "cancelling": _cancelling,
    "loopback": lambda: _run("loopback"),
    "sweep": lambda: _run("ber --ebn0 0"),
    catalog.TRANSMITTING: lambda: _run("tx sent.txt again.sigmf"),
    "transmitting Reed-Solomon": lambda: _run("tx sent.txt again.sigmf --code rs"),
    "channel": lambda: _run("channel sent.sigmf again.wav --delay 0.01 --cfo-hz 3000 --snr 0"),
    "receiving": lambda: _run("rx clean.wav"),
    "receiving Reed-Solomon": lambda: _run("rx rs.wav"),
    catalog.LISTENING: _listening,
    _REST: _rest,
}


def _stored_bytes(kernel: Kernel, signature: tuple[Any, ...]) -> int:
    folder = cache.writable_folder()
    assert folder is not None
    return (folder / cache.KernelCache(kernel.py_func).entry_name(signature)).stat().st_size


def record(job: str) -> None:
    """Run the job, and print its kernels, each with the size of its machine code."""
    catalog.entries = list  # so that nothing is loaded but what the job calls
    with contextlib.redirect_stdout(io.StringIO()):
        JOBS[job]()
    kernels = [item for item in gc.get_objects() if isinstance(item, Kernel)]
    for kernel in kernels:
        for signature in kernel.overloads:
            arguments = [catalog.described(kind) for kind in signature]
            print(json.dumps([_stored_bytes(kernel, signature), catalog.name_of(kernel), arguments]))


def _recorded(job: str) -> list[list[Any]]:
    command = [sys.executable, Path(__file__).resolve(), "--record", job]
    done = subprocess.run(command, env={**os.environ, "NUMBA_NUM_THREADS": "2"}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"the job {job!r} failed:\n{done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def surveyed() -> list[catalog.Entry]:
    """Return the entries that the jobs call for, the largest first."""
    found: dict[str, tuple[int, catalog.Entry]] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for job in JOBS:
            for size, kernel, arguments in _recorded(job):
                _, entry = found.setdefault(repr((kernel, arguments)), (size, catalog.Entry(kernel, [], arguments)))
                if job != _REST:
                    entry.jobs.append(job)
    return [entry for _, entry in sorted(found.values(), key=lambda item: -item[0])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", choices=JOBS, help="print the kernels of one job, and write nothing")
    job = parser.parse_args().record
    if job:
        record(job)
        return
    lines = [json.dumps(entry._asdict()) for entry in surveyed()]
    catalog.PATH.write_text("[\n" + ",\n".join(lines) + "\n]\n")
    print(f"{len(lines)} kernels")


if __name__ == "__main__":
    main()
