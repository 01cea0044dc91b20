"""Which reader a file gets: by its content first and its name second, through compression and archives."""

import contextlib
import errno
import itertools
import math
import os
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import NamedTuple

from mcrim_fast.recordings import archives, containers, names
from mcrim_fast.recordings.formats import matlab, meta_sink, numpy_files, raw, sdrangel, sigmf_files, sound, wav
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.read_ahead import ReadAhead
from mcrim_fast.recordings.recording import Content, Event
from mcrim_fast.recordings.source import COMPRESSIONS, DAMAGE, Source, uncompressed

_READERS: dict[str, Callable[[Source, Overrides], Content]] = {
    **dict.fromkeys(["WAV", "Wave64"], wav.read),
    **dict.fromkeys(["AIFF", "AU", "CAF", "FLAC", "MP3", "Ogg"], sound.read),
    "NumPy": numpy_files.read,
    "SDRangel": sdrangel.read,
    "File Meta Sink": meta_sink.read,
}
_ENDINGS = {
    **dict.fromkeys([".wav", ".wave", ".rf64", ".w64"], "WAV"),
    **{".npy": "NumPy", ".mat": "MATLAB", ".sdriq": "SDRangel", ".sigmf": "tar", ".zip": "zip"},
}
_MAX_LAYERS = 5  # of compression and archives


class Opened(NamedTuple):
    content: Content
    hints: names.Hints
    pipe: ReadAhead | None  # if the samples are still to come through one


def _to_the_end(source: Source) -> Iterator[Event]:
    """A compressed stream checks itself only there, which may lie past the samples."""
    source.skip(math.inf)
    yield from ()


def _open_archive(source: Source, kind: str, overrides: Overrides, depth: int) -> tuple[Content, names.Hints]:
    members = archives.members_of(source, kind)

    def open_member(name: str) -> Source:
        if name not in members:
            raise ValueError("the archive holds no samples")
        return members[name].open()

    listed = archives.without_clutter(members)
    metas = [name for name in listed if uncompressed(name).lower().endswith(sigmf_files.META)]
    known = [name for name in listed if _has_known_ending(uncompressed(name))]
    others = [name for name in listed if not name.lower().endswith(".hdr")]
    recordings = metas or known or [name for name in others if sound.is_named(uncompressed(name))] or others
    name = archives.picked(recordings, overrides.member, members)
    if _is_sigmf(name, overrides, members.__contains__):
        return sigmf_files.read(name, open_member, members.__contains__, overrides), names.in_name(name)
    if source.name.lower().endswith(".coco") and not known:  # Universal Radio Hacker's
        overrides = overrides._replace(format=overrides.format or "cf32")
    return _open_source(members[name].open(), overrides._replace(member=None), depth + 1)


def _is_sigmf(name: str, overrides: Overrides, exists: sigmf_files.Exists) -> bool:
    """Data that has lost its metadata is raw, once its format is given."""
    if not sigmf_files.is_pair(name):
        return False
    meta = sigmf_files.sibling(name, sigmf_files.META, exists)
    return exists(meta) or meta == name or overrides.format is None


def _has_known_ending(name: str) -> bool:
    return bool(raw.implied_by(name) or _kind_by_name(name))


def _kind_by_name(name: str) -> str | None:
    return _ENDINGS.get(PurePath(name).suffix.lower())


def _open_source(source: Source, overrides: Overrides, depth: int = 0) -> tuple[Content, names.Hints]:
    """Return the content, and the hints of the innermost name that has any."""
    if depth > _MAX_LAYERS:
        raise ValueError(f"it has more than {_MAX_LAYERS} layers of compression and archives")
    kind = containers.kind_of(source.peek(containers.HEAD_BYTES))
    if kind in COMPRESSIONS:
        inner = source.unpacked(kind)
        content, hints = _open_source(inner, overrides, depth + 1)
        return content._replace(events=itertools.chain(content.events, _to_the_end(inner))), hints
    if kind is None and overrides.format is None:
        kind = _kind_by_name(source.name)
    hints = names.hints(source, overrides)
    if kind in ("zip", "tar"):
        content, inner_hints = _open_archive(source, kind, overrides, depth)
        return content, hints if inner_hints.is_empty else inner_hints
    if kind == "MATLAB":
        return matlab.read(source, overrides), hints
    if overrides.member is not None:
        raise ValueError("--member picks from an archive or a MAT-file, and this is neither")
    if kind in _READERS:
        return _READERS[kind](source, overrides), hints
    headers = source.companion(source.name, ".hdr")
    if headers and containers.kind_of(headers.peek(containers.HEAD_BYTES)) == "File Meta Sink":
        return meta_sink.read(source, overrides, headers), hints
    is_unexplained = kind is None and overrides.format is None and not raw.implied_by(source.name)
    if is_unexplained and sound.is_known(source):
        return sound.read(source, overrides), hints
    return raw.read(source, overrides.format), hints


def _opened(name: str, overrides: Overrides, stack: contextlib.ExitStack) -> Opened:
    if _is_sigmf(name, overrides, os.path.exists):
        content = sigmf_files.read(name, lambda path: Source.of(path, stack), os.path.exists, overrides)
        return Opened(content, names.in_name(name), pipe=None)
    source = Source.of(name, stack)
    content, hints = _open_source(source, overrides)
    return Opened(content, hints, source.pipe if source.piped else None)


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    label = "standard input" if name == "-" else name
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{label}: {error}") from None
    except (*DAMAGE, *archives.DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a damaged offset gives the latter
            raise
        cause = str(error).partition("\n")[0].rstrip(":")
        raise ValueError(f"{label} is damaged or cut short: {cause}") from None


def open_file(name: str, overrides: Overrides) -> Opened:
    """The file stays open until its events end or are dropped."""
    opened: Opened

    def stages() -> Iterator[Event]:
        nonlocal opened
        with _naming(name), contextlib.ExitStack() as stack:
            opened = _opened(name, overrides, stack)
            events = opened.content.events
            yield opened.content.captures[0]
            yield from events

    events = stages()
    next(events)  # opens the file now; the generator then owns it
    return opened._replace(content=opened.content._replace(events=events))
