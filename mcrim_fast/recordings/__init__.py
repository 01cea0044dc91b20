"""IQ recordings and live sources, read and written in blocks. A path of "-" is a pipe.

>>> import numpy as np, tempfile
>>> with tempfile.TemporaryDirectory() as folder:
...     write(f"{folder}/tone.sigmf-meta", [np.full(1000, 0.5j)], sample_rate=1e6)
...     recording = read(f"{folder}/tone.sigmf-meta")
...     recording.sample_rate, sum(block.size for block in recording.blocks())
(1000000.0, 1000)
"""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from mcrim_fast.recordings import live, names, reading
from mcrim_fast.recordings.formats import raw, sigmf_files, sigmf_meta, wav
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import (
    MAX_TIME_S,
    Capture,
    Recording,
    checked_blocks,
    checked_center,
    checked_rate,
)
from mcrim_fast.support import checks
from mcrim_fast.support.files import StrPath, refuse_address

__all__ = ["Capture", "Recording", "read", "write"]


def read(
    path: StrPath,
    format: str | None = None,
    *,
    sample_rate: float | None = None,
    center_hz: float | None = None,
    gain_db: float | None = None,
    member: str | None = None,
    antenna: str | None = None,
    side: str | None = None,
) -> Recording:
    """Open a file, by its content or else its name; or soapy:ARGS, audio:DEVICE, rtl_tcp://HOST:PORT or zmq://HOST:PORT.

    format: the sample type: "cf32", "cs16", "cs8", "cu8", the real "rf32" and "rs16", or any type of SigMF.
    sample_rate, center_hz: of the recording. Like `format`, they outrank a header, which outranks a name.
    gain_db: for rtl_tcp and soapy, which are also set to the other two; by default their gain is automatic.
    member: picks one of several recordings in an archive, or a variable in a MAT-file.
    antenna: for soapy, by the driver's name for it.
    side: "left" or "right" takes that one of two channels as real samples, as of a voice radio.

    Raises OSError for what cannot be opened, and ValueError for what cannot be understood.
    """
    return reading.read(path, Overrides(format, member, sample_rate, center_hz, side=side), gain_db, antenna)


def write(
    path: StrPath,
    blocks: Iterable[ArrayLike],
    sample_rate: float,
    format: str | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    captures: Iterable[Capture] = (),
    annotations: Iterable[Mapping[str, Any]] = (),
) -> None:
    """Write a 1-D array, or blocks of samples; the file appears whole or not at all.

    Integer formats clip at ±1, with a warning. The real formats, "rf32" and "rs16", keep the real part.
    The ending picks the container. `format` picks the sample type: by default the ending's, or "cf32".
    `settings` are JSON values that SigMF keeps, as `mcrim:` fields. Only SigMF keeps `captures` and `annotations`.
    """
    name = os.fspath(path)
    rate = checked_rate("sample_rate", sample_rate)
    samples = checked_blocks(blocks)
    format = format_for(name, format)
    places = _checked_captures(captures)
    kept = _as_json(dict(settings or {}))
    notes = _as_json([dict(annotation) for annotation in annotations])
    for note in notes:
        checks.integer("each annotation's core:sample_start", note.get("core:sample_start"), 0)
    if sigmf_files.is_named(name):
        sigmf_files.write(name, samples, sigmf_meta.About(rate, format, kept, places, notes))
        return
    if name != "-" and (notes or places != [Capture()]):
        warnings.warn(f"{name} will lack the centre, the time and any annotations; SigMF keeps them", stacklevel=2)
    if wav.is_named(name):
        wav.write(name, samples, rate, format)
        return
    implied = names.in_name(name).sample_rate
    if implied not in (None, rate):
        warnings.warn(f"{name} will hold {rate:g} samples a second, though its name says {implied:g}", stacklevel=2)
    raw.write(name, samples, format)


def _checked_captures(captures: Iterable[Capture]) -> list[Capture]:
    """Return the captures in order, with one at the start."""
    places = {0: Capture()}
    for capture in captures:
        if not isinstance(capture, Capture):
            raise TypeError(f"captures must be of the class Capture; got {checks.shown(capture)}")
        sample = checks.integer("a capture's sample", capture.sample, 0)
        center_hz = None if capture.center_hz is None else checked_center("a capture's center_hz", capture.center_hz)
        time = None if capture.time is None else checks.number("a capture's time", capture.time, 0, MAX_TIME_S)
        places[sample] = Capture(sample, center_hz, time)
    return [places[sample] for sample in sorted(places)]


def _as_json(value: Any) -> Any:
    """What JSON cannot hold fails here, before the long work of writing samples."""
    return json.loads(json.dumps(value, allow_nan=False, default=_plain))


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"settings must be JSON values; got {checks.shown(value)}")
    return value.tolist()


def files_of(path: StrPath) -> list[str]:
    """List all files that reading or writing this name may touch."""
    name = os.fspath(path)
    return [] if live.is_address(name) else sigmf_files.parts(sigmf_files.find(name))


def format_for(name: str, format: str | None) -> str:
    """Return the sample type that `write` would use."""
    refuse_address(name)
    if wav.is_named(name) or sigmf_files.is_named(name):
        return checks.choice("format", "cf32" if format is None else format, tuple(raw.FORMATS))
    try:
        return checks.choice("format", raw.format_of(name, format), tuple(raw.FORMATS))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
