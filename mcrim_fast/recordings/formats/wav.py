"""WAV files: two channels are I and Q, with I on the left, and one channel holds real samples."""

import codecs
import contextlib
import datetime
import errno
import itertools
import math
import os
import struct
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mcrim_fast.recordings.formats import raw, riff, sound
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import Capture, Content, checked_center, plausible_time
from mcrim_fast.recordings.source import Source
from mcrim_fast.support import files, text
from mcrim_fast.support.arrays import AnyArray

_SUBTYPES = {"cf32": "FLOAT", "cs16": "PCM_16", "cu8": "PCM_U8", "rf32": "FLOAT", "rs16": "PCM_16"}
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE  # format tags
_PLAIN = {(_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 4): "i4", (_FLOAT, 4): "f4", (_FLOAT, 8): "f8"}  # by tag and bytes
_SUBFORMAT_AT = 24  # bytes into an extensible fmt chunk, where its true format tag lies
_MAX_WAV_BYTES = 2**32 - 1024  # of samples
_PLACEHOLDER_BYTES = 0x7FFF0000  # writers to a pipe declare 0, or at least this


def is_named(name: str) -> bool:
    return name.lower().endswith((".wav", ".wave", ".rf64"))


def _rate_and_dtype(header: riff.Header) -> tuple[int, np.dtype[Any] | None]:
    """Read the fmt chunk. The type is None unless the samples are plain numbers that fill their bytes."""
    order = "<" if header.order == "little" else ">"
    tag, channels, rate, _, sample_bytes, bits = struct.unpack_from(f"{order}HHIIHH", header.fmt)
    sound.check_channels(channels)
    if tag == _EXTENSIBLE and len(header.fmt) >= _SUBFORMAT_AT + 4:
        halves = struct.unpack_from(f"{order}HH", header.fmt, _SUBFORMAT_AT)
        tag = max(halves)  # big-endian writers differ in the half they use, and leave the other 0
    size = -(-bits // 8)
    if sample_bytes != channels * size:
        return rate, None
    if (tag, size) == (_PCM, 3):
        number = raw.INT24[order]
    elif (tag, size) in _PLAIN:
        number = np.dtype(order + _PLAIN[tag, size])
    else:
        return rate, None
    return rate, raw.real(number) if channels == 1 else number


def _capture_in_xml(auxi: bytes) -> Capture:
    """The attributes that come before any fault count, since padding may follow the XML."""
    parser: ElementTree.XMLPullParser[Any] = ElementTree.XMLPullParser(["start"])
    parser.feed(text.decoded(auxi))
    attributes: dict[str, str] = {}
    with contextlib.suppress(ElementTree.ParseError):
        for *_, element in parser.read_events():
            attributes = getattr(element, "attrib", {}) | attributes

    def number(name: str) -> float:
        with contextlib.suppress(KeyError, ValueError):
            return checked_center(name, float(attributes[name]))
        return 0

    return Capture(0, number("RadioCenterFreq") or None, plausible_time(number("UTCSeconds")))


def _capture(auxi: bytes) -> Capture:
    """The chunk has two Windows SYSTEMTIMEs, for start and stop, and then the centre. SDR Console puts XML there."""
    if len(auxi) < 36 or auxi.startswith((b"<", codecs.BOM_UTF16_LE, codecs.BOM_UTF8)):
        return _capture_in_xml(auxi)
    year, month, _, day, hour, minute, second, milliseconds, center = struct.unpack_from("<8H16xI", auxi)
    try:
        start = datetime.datetime(year, month, day, hour, minute, second, 1000 * milliseconds, datetime.UTC)
    except ValueError:
        return Capture(0, center or None)
    return Capture(0, center or None, plausible_time(start.timestamp()))


def _warn_of_size(source: Source, size: int, declared: int | None) -> None:
    if declared not in (size, None):
        message = f"{source.label} holds {size:,} bytes of samples where its header says {declared:,}; all are read"
        warnings.warn(message, stacklevel=1)


def _streamed(source: Source, header: riff.Header) -> Iterator[bytes]:
    """Without a view of the end, the size is believed if no samples follow it."""
    yield from source.pieces(header.declared or 0)
    if header.declared and riff.is_data_ahead(source, header):
        return
    if not header.declared or not riff.is_no_sample(source.peek(32)):
        yield from source.pieces(math.inf)
    if header.declared and header.declared < _PLACEHOLDER_BYTES:
        _warn_of_size(source, source.position - header.start, header.declared)


def read(source: Source, overrides: Overrides) -> Content:
    """Plain samples are ours: libsndfile believes a stale size, takes 128 for zero, and trips on big-endian files."""
    header = riff.header_of(source)
    if header is None or len(header.fmt) < 16:
        return sound.read(source, overrides)
    stored_rate, own_dtype = _rate_and_dtype(header)
    if own_dtype is None and (overrides.format is None or overrides.is_format_for_raw):
        return sound.read(source, overrides)._replace(captures=[_capture(header.auxi)])
    rate = overrides.rate("its sample rate", stored_rate)
    dtype = overrides.dtype(source.label, own_dtype)
    if source.size is None:
        pieces = _streamed(source, header)
    else:
        size = riff.size_on_disk(source, header)
        _warn_of_size(source, size, header.declared)
        pieces = source.pieces(size)
    source.skip(header.start)
    pieces = itertools.chain(pieces, riff.further_data(source, header))
    return Content(raw.blocks_of(pieces, dtype), dtype, rate, [_capture(header.auxi)])


def _for_libsndfile(path: Path) -> str | bytes:
    """Windows takes bytes in its legacy code page. Elsewhere, soundfile cannot encode every name that is text."""
    return str(path) if sys.platform == "win32" else os.fsencode(path)


def write(name: str, blocks: Iterable[AnyArray], rate: float, format: str) -> None:
    import soundfile

    if format not in _SUBTYPES:
        raise ValueError(f"WAV holds {', '.join(_SUBTYPES)}; got {format}")
    dtype = raw.FORMATS[format]
    if not (rate.is_integer() and rate * raw.sample_bytes(dtype) < 2**31):
        raise ValueError(f"WAV needs a whole sample rate, of less than 2 GiB a second; got {rate}")
    container = "RF64" if name.lower().endswith(".rf64") else "WAV"
    channels = 1 if raw.is_real(dtype) else 2
    handed_over = raw.FORMATS["cs16"] if format == "cu8" else dtype  # libsndfile takes no bytes
    size = 0
    try:
        with (
            files.replacing(name) as draft,
            sound.sound_file()(
                _for_libsndfile(draft), "w", int(rate), channels, _SUBTYPES[format], format=container
            ) as file,
        ):
            for block in raw.with_level_check(blocks, dtype):
                values = raw.quantised(block, handed_over)
                size += values.size * dtype.itemsize
                if container == "WAV" and size > _MAX_WAV_BYTES:
                    raise ValueError(f"{name}: WAV holds 4 GiB at most; end the name with .rf64")
                file.write(values.reshape(-1, channels))
    except soundfile.LibsndfileError as error:
        raise OSError(f"{name}: {error.error_string} The disk may be full.") from None
    except AssertionError:  # how soundfile reports a short write
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), name) from None
