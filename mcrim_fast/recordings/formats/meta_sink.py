"""GNU Radio's File Meta Sink: runs of samples, each with a header before it or in a .hdr file."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.recordings.formats import pmt, raw
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import Capture, Content, Event, is_same_rate
from mcrim_fast.recordings.source import Source
from mcrim_fast.support import checks

_FIXED_HEADER_BYTES = 149
_MAX_HEADER_BYTES = 1 << 20
_TYPES = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")
_JITTER_S = 1e-6  # a smaller step of the time is no jump


class _Run(NamedTuple):
    own_dtype: np.dtype[Any] | None
    sample_rate: float
    size: int  # bytes; 0 until the run is complete
    capture: Capture


def _own_dtype(fields: Mapping[str, Any]) -> np.dtype[Any] | None:
    """GNU Radio Companion marks only floats as complex, so pairs of integers come as items of two real ones."""
    number = fields.get("type")
    if type(number) is not int or number not in range(len(_TYPES)):
        return None
    dtype = np.dtype(_TYPES[number])
    return dtype if fields.get("cplx") is True or fields.get("size") == 2 * dtype.itemsize else None


def _next_run(headers: Source, overrides: Overrides) -> _Run:
    fields = pmt.Reader(headers.read(_FIXED_HEADER_BYTES)).dictionary()
    checks.integer("its header's version", fields.get("version"), 0, 0)
    header_bytes = checks.integer("its header's length", fields.get("strt"), _FIXED_HEADER_BYTES, _MAX_HEADER_BYTES)
    extra = header_bytes - _FIXED_HEADER_BYTES
    tags = pmt.Reader(headers.read(extra)).dictionary() if extra else {}
    rate = overrides.rate("rx_rate", fields.get("rx_rate"))
    size = checks.integer("its bytes", fields.get("bytes"), 0)
    return _Run(_own_dtype(fields), rate, size, pmt.capture_of(tags | fields))


def _events(run: _Run, headers: Source, samples: Source, dtype: np.dtype[Any], overrides: Overrides) -> Iterator[Event]:
    first = run
    center = run.capture.center_hz
    time = run.capture.time
    while True:
        if not run.size and headers.peek(5)[1:4] != b"\x07\x02\0":  # the recorder was killed, or all is read
            yield from raw.next_blocks(samples, dtype, math.inf)
            return
        yield from raw.promised_blocks(samples, dtype, run.size)
        if not headers.peek(1):
            yield from raw.next_blocks(samples, dtype, math.inf)
            return
        if time:
            time += run.size / (raw.sample_bytes(dtype) * run.sample_rate)
        run = _next_run(headers, overrides)
        if run.own_dtype != first.own_dtype or not is_same_rate(run.sample_rate, first.sample_rate):
            rates = f"from {first.sample_rate:.10g} to {run.sample_rate:.10g}"
            raise ValueError(f"its sample type or rate changes, {rates}")
        # After a tag in the middle of a run, the sink's own count of time lags. A real jump goes forward.
        jumped = (run.capture.time or 0) > (time or 0) + _JITTER_S
        if jumped or run.capture.center_hz != center:
            center = run.capture.center_hz
            if jumped:
                time = run.capture.time
            yield dataclasses.replace(run.capture, time=time)


def read(samples: Source, overrides: Overrides, detached: Source | None = None) -> Content:
    headers = detached or samples
    run = _next_run(headers, overrides)
    fault = "its samples must be complex; got real ones, or an unknown type. Give --format, such as rf32 or cf32"
    dtype = overrides.dtype(samples.label, run.own_dtype, fault)
    samples.require(run.size)
    return Content(
        _events(run, headers, samples, dtype, overrides), dtype, run.sample_rate, [run.capture], may_retune=True
    )
