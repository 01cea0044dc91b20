"""The files in a zip or tar archive. Nothing is extracted."""

import math
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from mcrim_fast.recordings.source import Source
from mcrim_fast.support import checks

DAMAGE = (tarfile.TarError, zipfile.BadZipFile, RuntimeError)
MAX_MEMBERS = 100_000  # of a tar, whose list takes a pass through all of it
# The libraries read as much as a header asks for, which under compression costs its writer nothing.
MAX_ZIP_LIST_BYTES = 1 << 25
MAX_TAR_LIST_BYTES = 1 << 20  # beyond what each member's usual headers take
_TAR_MEMBER_BYTES = 4 * tarfile.BLOCKSIZE
_MAX_NAMED = 8  # members in one message
_NPY_SCALAR_BYTES = 144  # a header of 128, and one value


class Member(NamedTuple):
    open: Callable[[], Source]
    size: int


class _Rationed:
    """A file from which only so many bytes may be read, while an archive's members are listed."""

    def __init__(self, file: IO[bytes], limit_bytes: int) -> None:
        self._file = file
        self._limit_bytes = limit_bytes
        self.left_bytes: float = limit_bytes

    def read(self, size: int = -1) -> bytes:
        is_too_much = size > self.left_bytes
        data = b"" if is_too_much else self._file.read(size)
        self.left_bytes -= len(data)
        if is_too_much or self.left_bytes < 0:
            raise ValueError(f"the names and headers of its members take more than {self._limit_bytes >> 20} MiB")
        return data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def members_of(source: Source, kind: str) -> dict[str, Member]:
    members: dict[str, Member] = {}

    def add(open_item: Any, item: Any, name: str, size: int) -> None:
        def opened() -> Source:
            member = Source(source.stack.enter_context(open_item(item)), name, size, False, source.stack)
            member.beside = lambda other: members[other].open() if other in members else None
            member.outermost = source.outermost
            return member

        members[name] = Member(opened, size)

    file: Any = _Rationed(source.whole(), MAX_ZIP_LIST_BYTES if kind == "zip" else MAX_TAR_LIST_BYTES)
    if kind == "zip":
        zipped = source.stack.enter_context(zipfile.ZipFile(file))
        file.left_bytes = math.inf
        for entry in zipped.infolist():
            if not entry.is_dir():
                add(zipped.open, entry, entry.filename, entry.file_size)
        return members
    tarred = source.stack.enter_context(tarfile.open(fileobj=file, mode="r:"))  # noqa: SIM115
    for number, item in enumerate(tarred):
        if number == MAX_MEMBERS:
            raise ValueError(f"it has more than {MAX_MEMBERS:,} members; unpack the one that you want")
        file.left_bytes += _TAR_MEMBER_BYTES
        if item.isfile():
            add(tarred.extractfile, item, item.name, item.size)
    file.left_bytes = math.inf
    file.seek(tarred.offset)
    if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):  # tarfile takes a bad header for the end
        cause = "is damaged or cut short, so members may be missing"
        warnings.warn(f"{source.label} {cause} after the first {len(members):,}", stacklevel=1)
    if source.size is None:
        source.skip(math.inf)  # a compressed stream checks itself only at its end
    return members


def without_clutter(members: Mapping[str, Member]) -> list[str]:
    """macOS adds hidden files, such as a ._ twin for each, and an .npz has a member for each scalar."""
    visible = [name for name in members if not PurePosixPath(name).name.startswith(".")] or list(members)
    return [name for name in visible if members[name].size > _NPY_SCALAR_BYTES or not name.endswith(".npy")] or visible


def _spellings(name: str) -> tuple[str, ...]:
    path = PurePosixPath(name)
    return name, path.name, path.stem, str(path.parent / path.stem)


def picked(recordings: Sequence[str], wanted: str | None, others: Collection[str] = ()) -> str:
    """Pick the only recording, or that with the wanted name, with or without its folder and its ending.

    One of the `others`, which do not look like recordings, is taken only by name.
    """
    if wanted is not None and (wanted in recordings or wanted in others):
        return wanted
    matches = [name for name in recordings if wanted is None or wanted in _spellings(name)]
    matches = matches or [name for name in others if wanted in _spellings(name)]
    if len(matches) == 1:
        return matches[0]
    if not recordings:
        raise ValueError("it holds no recording")
    choices = matches or recordings
    listed = ", ".join(choices[:_MAX_NAMED])
    if len(choices) > _MAX_NAMED:
        listed += f" and {len(choices) - _MAX_NAMED:,} more"
    fault = f"{len(matches):,} recordings" + ("" if wanted is None else f" named {checks.shown(wanted)}")
    raise ValueError(f"it holds {fault}; pick one with --member: {listed}")
