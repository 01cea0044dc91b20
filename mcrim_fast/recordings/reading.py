"""Opens a file or an address as a `Recording`. The caller outranks a header, and a header outranks the name."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Iterator

from mcrim_fast.recordings import live, names, opening, sides
from mcrim_fast.recordings.formats import raw, sigmf_files
from mcrim_fast.recordings.overrides import Overrides, warn_of_overruling
from mcrim_fast.recordings.recording import (
    Assumption,
    Capture,
    Content,
    Event,
    Recording,
    blocks_in,
    checked_center,
    checked_rate,
    iso_time,
    recentred,
    with_captures,
)
from mcrim_fast.support import checks
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ
from mcrim_fast.support.files import StrPath


def _checked(overrides: Overrides) -> Overrides:
    if overrides.sample_rate is not None:
        overrides = overrides._replace(sample_rate=checked_rate("sample_rate", overrides.sample_rate))
    if overrides.center_hz is not None:
        overrides = overrides._replace(center_hz=checked_center("center_hz", overrides.center_hz))
    if overrides.format is not None:
        raw.dtype_of(overrides.format)
    if overrides.side is not None:
        checks.choice("side", overrides.side, sides.SIDES)
    return overrides


def read(path: StrPath, overrides: Overrides, gain_db: float | None = None, antenna: str | None = None) -> Recording:
    name = os.fspath(path)
    overrides = _checked(overrides)
    live.refuse_controls(name, gain_db, antenna, overrides.side)
    if live.is_address(name):
        return _from_radio(name, overrides, gain_db, antenna)
    return _from_file(sigmf_files.find(name), overrides)


def keeping_up(recording: Recording) -> contextlib.AbstractContextManager[None]:
    """Return a context in which a recording's pipe, if it has one, is emptied into memory at a radio's pace."""
    pipe = recording._pipe  # noqa: SLF001
    if pipe is None:
        return contextlib.nullcontext()
    sample_rate = recording.sample_rate or DEFAULT_SAMPLE_RATE_HZ
    return pipe.keeping(recording._sample_bytes * sample_rate, recording)  # noqa: SLF001


def _from_radio(name: str, overrides: Overrides, gain_db: float | None, antenna: str | None) -> Recording:
    if overrides.member is not None:
        raise ValueError("--member picks from an archive or a MAT-file, and this is neither")

    def again() -> Content:
        return live.open_address(name, overrides, gain_db, antenna)

    recording = _recording(again(), again, overrides.center_hz)
    return dataclasses.replace(recording, assumptions=live.assumptions(name, overrides))


def _from_file(name: str, overrides: Overrides) -> Recording:
    stored, hints, pipe = opening.open_file(name, overrides)
    content = sides.content_on(overrides.side, stored)

    def again() -> Content:
        return content if pipe else sides.content_on(overrides.side, opening.open_file(name, overrides).content)

    first = content.captures[0]
    warn_of_overruling("centre", overrides.center_hz, first.center_hz)
    rate = overrides.sample_rate or content.sample_rate
    center = overrides.center_hz if first.center_hz is None else first.center_hz
    lacking = names.Hints(
        hints.origin,
        hints.sample_rate if rate is None else None,
        hints.center_hz if center is None else None,
        hints.time if first.time is None else None,
    )
    if center is None:
        center = lacking.center_hz
    captures = [Capture(0, center, first.time or lacking.time), *content.captures[1:]]
    completed = content._replace(sample_rate=rate or lacking.sample_rate, captures=captures)
    return dataclasses.replace(
        _recording(completed, again, overrides.center_hz),
        assumptions=_assumptions(lacking),
        other_rates=list(hints.other_rates) if rate is None else [],
        _pipe=pipe,
        _sample_bytes=raw.sample_bytes(raw.FORMATS["cf32"] if stored.dtype is None else stored.dtype),
    )


def _assumptions(taken: names.Hints) -> list[Assumption]:
    assumed = {}
    if taken.sample_rate is not None:
        assumed["sample_rate"] = f"{taken.sample_rate:.10g} samples a second"
    if taken.center_hz is not None:
        assumed["center_hz"] = f"a centre of {taken.center_hz / 1e6:.10g} MHz"
    parts = list(assumed.values())
    if taken.time is not None:
        parts.append(f"a start at {iso_time(taken.time)}")
    return [Assumption(f"{' and '.join(parts)}, from {taken.origin}", list(assumed))] if parts else []


def _recording(content: Content, again: Callable[[], Content], center_hz: float | None) -> Recording:
    unread = [content]

    def events() -> Iterator[Event]:
        with warnings.catch_warnings(action="ignore"):  # opening it has given them
            source = unread.pop() if unread else again()
        placed = with_captures(source.events, content.captures)
        yield from placed if center_hz is None else recentred(placed, center_hz)

    return Recording(
        blocks=lambda: blocks_in(events()),
        sample_rate=content.sample_rate,
        settings=content.settings,
        captures=content.captures if center_hz is None else list(recentred(content.captures, center_hz)),
        annotations=content.annotations,
        datatype=None if content.dtype is None else raw.datatype_of(content.dtype),
        may_retune=content.may_retune,
        _events=events,
    )
