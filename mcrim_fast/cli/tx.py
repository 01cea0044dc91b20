"""`mcrim tx`."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mcrim_fast.cli import link_setup, options, output
from mcrim_fast.support import files
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ


def _pieces(file: Path, size: int) -> Iterator[bytes]:
    with files.opened(file) as source:
        yield from iter(lambda: source.read(size), b"")


@options.with_groups
def tx(
    chosen: options.ModemOptions,
    file: Annotated[Path, Argument(help="Any file, or - for a pipe.")],
    out: Annotated[Path, Argument(help="A .sigmf-meta, .sigmf, .wav, .rf64, .cf32, .cs16, .cs8 or .cu8; or -.")],
    user: Annotated[int, Option(help="Whose chirp rates to send on: 0, 1, ...")] = 0,
    sample_rate: Annotated[float, Option(help="Samples a second.")] = DEFAULT_SAMPLE_RATE_HZ,
    bandwidth: options.Bandwidth = link_setup.BANDWIDTH,
    offset_hz: Annotated[float, Option(help="How far above the centre to send.")] = 0,
    coding: Annotated[int, Option(help="For rs, 0 to 4: wrong symbols that each codeword survives.")] = 2,
    frame_bytes: Annotated[int, Option(min=1, max=255, help="Payload of each frame.")] = 255,
    gap: Annotated[float, Option(help="Seconds of silence between frames.")] = 0,
    format: options.Format = None,
    level_db: Annotated[float, Option(help="Scales the samples: -24.1 fits a 12-bit converter in cs16.")] = 0,
    pad: Annotated[float, Option(help="Seconds of silence before the first frame and after the last.")] = 0,
    center: Annotated[float | None, Option("--center", "--centre", help="In Hz, for SigMF to keep.")] = None,
    code: Annotated[str, Option(help="ldpc reaches 3 dB further; rs suits older receivers too.")] = "rs",
    code_rate: Annotated[float | None, Option(help="For ldpc, 0.25 to 0.95: lower is slower, and sturdier.")] = None,
) -> None:
    """Turn a file into numbered frames, and write their samples."""
    import numpy as np

    from mcrim_fast import recordings
    from mcrim_fast.jit import ahead, catalog
    from mcrim_fast.radio import Transmitter
    from mcrim_fast.radio.frame import FileCheck
    from mcrim_fast.recordings.recording import silence
    from mcrim_fast.support import checks

    files.check_outputs(recordings.files_of(out), [file])
    if str(file) != "-":
        files.check_readable(file)
    setup = link_setup.Setup(chosen.modem(), sample_rate, bandwidth, offset_hz, user + 1)
    ahead.compile_job(catalog.TRANSMITTING)
    transmitter = Transmitter(setup.modem, user, sample_rate, bandwidth, offset_hz, coding, code, code_rate)
    gap_samples = round(checks.number("gap", gap, 0, 3600) * sample_rate)
    pad_samples = round(checks.number("pad", pad, 0, 3600) * sample_rate)
    gain = np.float32(10 ** (checks.number("level_db", level_db, -120, 0) / 20))
    frames = sent_bytes = samples = 0
    check = FileCheck()

    def blocks() -> Iterator[Any]:
        nonlocal frames, sent_bytes, samples
        payloads = _pieces(file, frame_bytes)
        payload = next(payloads, b"")
        for sequence in itertools.count():
            following = next(payloads, b"")
            frame = transmitter.frame(payload, sequence, last=not following, file_check=check.after(payload))
            frames = sequence + 1
            sent_bytes += len(payload)
            samples += frame.size
            yield frame * gain
            if not following:
                return
            yield from silence(gap_samples)
            payload = following
            samples += gap_samples

    padded = itertools.chain(silence(pad_samples), blocks(), silence(pad_samples))
    recordings.write(out, padded, sample_rate, format, setup.settings, captures=[recordings.Capture(0, center)])
    samples += 2 * pad_samples
    sent = f"{output.counted(sent_bytes, 'byte')} in {output.counted(frames, 'frame')}"
    output.say(f"{sent}, {samples / sample_rate:.4g} s")
