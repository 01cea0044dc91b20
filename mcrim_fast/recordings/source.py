"""Bytes from a disk, a pipe, an archive or a decompressor, which can be looked at before they are taken."""

import bz2
import contextlib
import gzip
import io
import lzma
import math
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, Self

from mcrim_fast.recordings.read_ahead import ReadAhead
from mcrim_fast.support import files

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

COMPRESSIONS: dict[str, Any] = {"gzip": gzip, "xz": lzma, "Zstandard": zstd, "bzip2": bz2}
COMPRESSED_ENDINGS = (".gz", ".xz", ".zst", ".bz2")
DAMAGE = (gzip.BadGzipFile, lzma.LZMAError, zstd.ZstdError, zlib.error, EOFError)
_ENDING = re.compile(f"({'|'.join(map(re.escape, COMPRESSED_ENDINGS))})+\\Z", re.IGNORECASE)
_PIECE_BYTES = 1 << 20
# A temporary copy may take this much, and so many times the bytes that it was unpacked from. Samples shrink far less.
FREE_COPY_BYTES = 1 << 26
MAX_EXPANSION = 20


def uncompressed(name: str) -> str:
    return _ENDING.sub("", name)


class Source:
    """`name` lacks the endings of compression. `size` is None unless the file can seek at no cost."""

    def __init__(self, file: Any, name: str, size: int | None, piped: bool, stack: contextlib.ExitStack) -> None:
        self.name = uncompressed(name)
        self.size = size
        self.piped = piped
        self.pipe: ReadAhead | None = None  # if these bytes come straight from one
        self.stack = stack
        self.label = "standard input" if name == "-" else self.name
        self.beside: Callable[[str], Source | None] = self._on_disk  # another file of its folder or its archive
        self.on_read: Callable[[bytes], None] | None = None  # sees all bytes that are taken or skipped
        self.outermost = self  # of the compressions and archives that it lies in
        self._file = file
        self._ahead = b""
        self.position = 0

    @classmethod
    def of(cls, name: str, stack: contextlib.ExitStack) -> Self:
        file = stack.enter_context(files.opened(name))
        if name != "-" and os.path.isfile(name):
            return cls(file, name, os.fstat(file.fileno()).st_size, False, stack)
        pipe = ReadAhead(file)
        source = cls(pipe, name, None, True, stack)
        source.pipe = pipe
        return source

    def _on_disk(self, name: str) -> "Source | None":
        return Source.of(name, self.stack) if os.path.isfile(name) else None

    def companion(self, stem: str, ending: str) -> "Source | None":
        """Open a file beside this one. A memory card's names are often in capitals."""
        return self.beside(stem + ending) or self.beside(stem + ending.upper())

    def peek(self, size: int) -> bytes:
        """Return the next bytes without taking them. There are fewer than `size` only at the end."""
        if len(self._ahead) < size:
            self._ahead += self._file.read(size - len(self._ahead))
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        data = self.peek(size)
        self._ahead = self._ahead[size:]
        self.position += len(data)
        if self.on_read:
            self.on_read(data)
        return data

    def pieces(self, size: float, piece_bytes: int = _PIECE_BYTES) -> Iterator[bytes]:
        """Yield the next `size` bytes. A pipe gives what it has, so that slow streams are not held back."""
        while size > 0:
            if self.piped and not self._ahead:
                self._ahead = self._file.read1(int(min(piece_bytes, size)))
            available = len(self._ahead) if self.piped else piece_bytes
            data = self.read(int(min(available, size)))
            if not data:
                return
            size -= len(data)
            yield data

    def skip(self, size: float) -> None:
        for _ in self.pieces(size):
            pass

    def require(self, size: int) -> None:
        """Refuse a header that promises more than is left, if that can be told."""
        if self.size is not None and size > self.size - self.position:
            raise ValueError(f"its header promises {size:,} bytes, and {self.size - self.position:,} follow")

    def unpacked(self, compression: str) -> "Source":
        file = COMPRESSIONS[compression].open(_Streaming(self) if self.piped else self.whole())
        inner = Source(self.stack.enter_context(file), self.name, None, self.piped, self.stack)
        inner.beside = self.beside
        inner.outermost = self.outermost
        return inner

    def whole(self) -> IO[bytes]:
        """Return a file that can seek, at its start. From a pipe, nothing may have been taken yet."""
        if self.piped:
            return self.on_disk()
        self._file.seek(0)
        self._ahead = b""
        self.position = 0
        return self._file  # type: ignore[no-any-return]

    def on_disk(self) -> IO[bytes]:
        """Return the whole as a file with a descriptor. That is a temporary copy, unless it is a plain file."""
        if self.piped or type(self._file) not in (io.BufferedReader, io.BufferedRandom):
            temporary = self.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy = getattr(temporary, "file", temporary)  # Windows gets a wrapper, which SciPy takes for a name
            self._copy_to(copy)
            self._file = copy
            self.size = copy.tell()
            self.piped = False
        return self.whole()

    def _copy_to(self, copy: IO[bytes]) -> None:
        room_bytes = shutil.disk_usage(tempfile.gettempdir()).free // 2
        for piece in self.pieces(math.inf):
            packed_bytes = self.outermost.size or self.outermost.position
            if self.position > FREE_COPY_BYTES + MAX_EXPANSION * packed_bytes:
                limit = f"{FREE_COPY_BYTES >> 20} MiB and {MAX_EXPANSION} times its packed size"
                raise ValueError(f"its temporary copy would take more than {limit}; unpack it into a file first")
            if self.position > room_bytes:
                raise ValueError("its temporary copy would take more than half of the temporary folder's free space")
            with files.naming(tempfile.gettempdir()):
                copy.write(piece)


class _Streaming(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source = source

    def read(self, size: int = _PIECE_BYTES) -> bytes:
        return next(self._source.pieces(size), b"")
