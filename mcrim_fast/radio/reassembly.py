"""Numbered frames back to the file that they came from."""

import itertools
import os
import tempfile
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from mcrim_fast.radio.frame import FileCheck
from mcrim_fast.radio.receiver import Packet
from mcrim_fast.support import files

_MAX_NAMED_GAPS = 50  # in one message
_TIMING_TOLERANCE = 2e-3  # of the time from one frame to the next; clocks and their estimates are ten times better


class _Part(NamedTuple):
    position: int  # in the temporary file
    size: int
    file_check: int | None
    time_s: float
    duration_s: float


def _is_one_transmission(parts: Sequence[_Part]) -> bool:
    """A file's frames come in order, and are of one size but for the last.

    They also come at an even pace, which takes three to show, or so closely that no other file can have begun between.
    """
    if any(part.size != parts[0].size for part in parts[:-1]) or parts[-1].size > parts[0].size:
        return False
    steps_s = [after.time_s - before.time_s for before, after in itertools.pairwise(parts)]
    if not steps_s:
        return True
    frame_s = parts[0].duration_s
    is_in_order = min(steps_s) >= frame_s * (1 - _TIMING_TOLERANCE)
    is_even = len(steps_s) > 1 and min(steps_s) >= max(steps_s) * (1 - _TIMING_TOLERANCE)
    is_close = max(steps_s) < 2 * frame_s
    return is_in_order and (is_even or is_close)


class Reassembly:
    """Collects the payloads of one user, by default the first that is received, in a temporary file."""

    def __init__(self, path: files.StrPath, user: int | None) -> None:
        self._path = os.fspath(path)
        self._user = user
        self._is_user_given = user is not None
        self._parts: dict[int, _Part] = {}
        self._last_sequences: set[int] = set()
        self._other_users: set[int] = set()
        self._clash: int | None = None

    def __enter__(self) -> Self:
        self._store = tempfile.TemporaryFile(buffering=0)
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def add(self, packet: Packet) -> None:
        if not packet.crc_ok or packet.sequence is None:
            return
        if self._user is None:
            self._user = packet.user
        if packet.user != self._user:
            self._other_users.add(packet.user)
            return
        if packet.last:
            self._last_sequences.add(packet.sequence)
        if packet.sequence not in self._parts:
            position = self._store.seek(0, os.SEEK_END)
            left = packet.payload
            with files.naming(tempfile.gettempdir()):
                while left:
                    left = left[self._store.write(left) :]
            self._parts[packet.sequence] = _Part(
                position, len(packet.payload), packet.file_check, packet.time_s, packet.duration_s
            )
        elif self._payload(packet.sequence) != packet.payload or self._contradicts(packet):
            self._clash = packet.sequence

    def finish(self) -> str | None:
        """Write the file. If it is not whole, write what there is beside it, and return what is wrong."""
        if self._other_users and not self._is_user_given:
            users = ", ".join(map(str, sorted({self._user or 0, *self._other_users})))
            return self._keep_partial(
                f"users {users} sent frames, so pick one with --user", f"user {self._user}'s frames"
            )
        if not self._parts:
            return f"{self._path} is not written: all its frames are missing"
        highest = max(self._parts)
        ends_too_early = any(last < highest for last in self._last_sequences)
        if self._clash is not None or ends_too_early:
            return self._keep_partial("the frames come from more than one file", "the first frames of each number")
        gaps = list(itertools.islice(self._gaps(), _MAX_NAMED_GAPS + 1))
        if gaps:
            named = ", ".join(gaps[:_MAX_NAMED_GAPS])
            if len(gaps) > _MAX_NAMED_GAPS:
                named += " and more"
            return self._keep_partial(f"missing frames: {named}", "the others")
        parts = [self._parts[sequence] for sequence in range(len(self._parts))]
        if any(part.file_check is not None for part in parts):
            check = FileCheck()
            for sequence, part in enumerate(parts):
                if part.file_check != check.after(self._payload(sequence)):
                    fault = f"the frames come from more than one file, as the file check of frame {sequence} shows"
                    return self._keep_partial(fault, "all of them")
        elif not _is_one_transmission(parts):
            fault = "the frames may come from more than one file, as they have no file check, and their sizes or timing"
            return self._keep_partial(f"{fault} do not show one transmission", "all of them")
        self._write(self._path)
        return None

    def _contradicts(self, packet: Packet) -> bool:
        known = {packet.file_check, self._parts[packet.sequence or 0].file_check} - {None}
        return len(known) > 1

    def _keep_partial(self, fault: str, kept: str) -> str:
        if files.is_stream(self._path):
            return f"{self._path} is not written: {fault}; name a file to keep {kept}"
        self._write(f"{self._path}.partial")
        return f"{self._path} is not written: {fault}; {kept} are in {self._path}.partial"

    def _gaps(self) -> Iterator[str]:
        for before, after in itertools.pairwise([-1, *sorted(self._parts)]):
            if after > before + 1:
                yield str(before + 1) if after == before + 2 else f"{before + 1}-{after - 1}"
        if not self._last_sequences:
            yield f"{max(self._parts) + 1} to the end"

    def _payload(self, sequence: int) -> bytes:
        part = self._parts[sequence]
        self._store.seek(part.position)
        return self._store.read(part.size)

    def _write(self, path: str) -> None:
        with files.replacing(path) as draft, open(draft, "wb") as file:
            file.writelines(map(self._payload, sorted(self._parts)))
