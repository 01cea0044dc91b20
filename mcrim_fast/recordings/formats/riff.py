"""Where a WAV file's samples really lie. A crash leaves its size fields stale, and past 4 GiB they wrap around."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from typing import IO, Literal, NamedTuple

from mcrim_fast.recordings.source import Source

_MAX_CHUNKS = 1000
_TAIL_BYTES = 1 << 20  # are searched for chunks after samples of unknown size
_OPEN_ENDED = 0xFFFFFFFF
_USUAL_CHUNK = re.compile(
    rb"LIST|list|id3 |ID3 |cue |auxi|bext|iXML|axml|_PMX|JUNK|junk|PAD |FLLR|PEAK|fact|smpl|inst|acid|cart|DISP|levl"
)
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_TAG = re.compile(rb"ID3[\x02-\x04]\0|APETAGEX")  # taggers put these after the last chunk
_WAVE64 = b"riff"
_MAX_HEADER_BYTES = 1 << 26
_MAX_CHUNK_BYTES = 1 << 16  # of one whose content is kept
_ID3V1_BYTES = 128
ByteOrder = Literal["little", "big"]


class _ChunkLayout(NamedTuple):
    """All of these are in bytes."""

    first: int  # where the first chunk starts
    name: int
    head: int  # the name and the size
    counted_head: int  # how much of the head the size includes
    alignment: int


_RIFF_LAYOUT = _ChunkLayout(first=12, name=4, head=8, counted_head=0, alignment=2)
_WAVE64_LAYOUT = _ChunkLayout(first=40, name=16, head=24, counted_head=24, alignment=8)


class Header(NamedTuple):
    start: int  # of the samples
    declared: int | None  # their bytes; None where the header leaves that open
    order: ByteOrder
    fmt: bytes
    auxi: bytes


def _head(file: IO[bytes], position: int, order: ByteOrder) -> tuple[bytes, int]:
    file.seek(position)
    head = file.read(8)
    return head[:4], int.from_bytes(head[4:], order)


def _only_chunks(file: IO[bytes], position: int, end: int, order: ByteOrder) -> bool:
    """Tell whether chunks, and then perhaps a tag, fill the file from here to its end."""
    for _ in range(_MAX_CHUNKS):
        name, size = _head(file, position, order)
        if position in (end, end + 1) or _TAG.match(name + size.to_bytes(4, order)):
            return True
        if name.startswith(b"TAG") and end - position == _ID3V1_BYTES:
            return True
        if position + 8 + size > end or not _CHUNK_NAME.fullmatch(name):
            return False
        position += 8 + size + size % 2
    return False


def _next_data(peek: Callable[[int], bytes], last_bytes: int, order: ByteOrder) -> tuple[int, int] | None:
    """Return how far ahead the samples of a further data chunk start, and their bytes, if only chunks lead there."""
    position = last_bytes % 2
    while position < _MAX_CHUNK_BYTES:
        head = peek(position + 8)[position:]
        if len(head) < 8 or not _CHUNK_NAME.match(head):
            break
        size = int.from_bytes(head[4:], order)
        if head.startswith(b"data"):
            return position + 8, size
        position += 8 + size + size % 2
    return None


def is_data_ahead(source: Source, header: Header) -> bool:
    """Tell, at the end of the first data chunk, whether there is another."""
    return _next_data(source.peek, header.declared or 0, header.order) is not None


def further_data(source: Source, header: Header) -> Iterator[bytes]:
    """Yield the samples after the first data chunk. A KiwiSDR writes thousands, with a time stamp before each."""
    size = header.declared or 0
    first_end = source.position
    joined = bytearray()
    while found := _next_data(source.peek, size, header.order):
        gap, size = found
        source.skip(gap)
        for piece in source.pieces(size):
            joined += piece
            if source.piped or len(joined) >= _MAX_CHUNK_BYTES:  # small blocks are slow to decode
                yield bytes(joined)
                joined.clear()
    if joined:
        yield bytes(joined)
    if source.position > first_end and not is_no_sample(source.peek(32)):
        warnings.warn(
            f"{source.label} is damaged or cut short at byte {source.position:,}, and ends there", stacklevel=1
        )


def _end_of_samples(file: IO[bytes], header: Header) -> int:
    start = header.start
    declared = header.declared
    order = header.order
    end = file.seek(0, os.SEEK_END)
    if declared is not None and start + declared <= end:
        file.seek(start + declared)
        ahead = file.read(_MAX_CHUNK_BYTES)
        if _USUAL_CHUNK.match(ahead, declared % 2) or _next_data(lambda size: ahead[:size], declared, order):
            return start + declared
        for stop in range(start + declared, end + 1, 1 << 32):
            if _only_chunks(file, stop + declared % 2, end, order):
                return stop
    first = file.seek(max(start, end - _TAIL_BYTES))
    places = (first + found.start() for found in _USUAL_CHUNK.finditer(file.read()))
    return next((place for place in places if _only_chunks(file, place, end, order)), end)


def header_of(source: Source) -> Header | None:
    """Read the header of a WAV, RF64 or Wave64 file. Anything else gives None."""
    magic = source.peek(4)
    if magic not in (b"RIFF", b"RIFX", b"RF64", b"BW64", _WAVE64):
        return None
    layout = _WAVE64_LAYOUT if magic == _WAVE64 else _RIFF_LAYOUT
    order: ByteOrder = "big" if magic == b"RIFX" else "little"
    position = layout.first
    long_size = None  # RF64 keeps the true size in its ds64 chunk
    contents = {b"fmt ": b"", b"auxi": b""}
    for _ in range(_MAX_CHUNKS):
        if position > _MAX_HEADER_BYTES:
            raise ValueError(f"its chunks claim over {_MAX_HEADER_BYTES >> 20} MiB before the samples")
        body = position + layout.head
        chunk = source.peek(body + 40)[position:]
        if len(chunk) < layout.head:
            break
        name = chunk[:4]
        stored_size = int.from_bytes(chunk[layout.name : layout.head], order)
        size = max(stored_size - layout.counted_head, 0)
        if name == b"data":
            declared = long_size if size == _OPEN_ENDED else size
            return Header(body, declared, order, contents[b"fmt "], contents[b"auxi"])
        if name == b"ds64":
            long_size = int.from_bytes(chunk[16:24], "little")
        if name in contents:
            contents[name] = source.peek(body + min(size, _MAX_CHUNK_BYTES))[body:]
        padding = -size % layout.alignment
        position = body + size + padding
    return None


def size_on_disk(source: Source, header: Header) -> int:
    if source.peek(4) == _WAVE64 and header.declared and _follows_wave64(source, header.start + header.declared):
        return header.declared
    size = _end_of_samples(source.whole(), header) - header.start
    source.whole()
    return size


def _follows_wave64(source: Source, end: int) -> bool:
    file = source.whole()
    file.seek(min(end + -end % 8, source.size or 0))
    ends_here = end <= (source.size or 0) and is_no_sample(file.read(16))
    source.whole()
    return ends_here


def is_no_sample(ahead: bytes) -> bool:
    """Tell whether these next bytes, perhaps after padding, are the end or start a chunk or a tag."""
    ahead = ahead[:7].lstrip(b"\0") + ahead[7:]
    return len(ahead) < 2 or bool(_USUAL_CHUNK.match(ahead) or _TAG.match(ahead) or ahead.startswith(b"TAG"))
