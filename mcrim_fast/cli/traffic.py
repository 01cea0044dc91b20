"""The lines that `mcrim tnc` prints. A station never waits for whoever reads them."""

import collections
import contextlib
import json
import os
import sys
import time

from mcrim_fast.cli.packet_table import preview
from mcrim_fast.link.station import Traffic
from mcrim_fast.recordings.recording import iso_time

_WIDTHS = {"UTC": 12, "port": 5, "event": 7, "user": 4, "SNR dB": 6, "bytes": 5}
_MAX_WAITING_LINES = 1000  # beyond these, the oldest are not shown


def _print(line: str) -> None:
    """It goes round `sys.stdout`, whose lock it would hold while a pipe is full, so that the command could not end."""
    left = f"{line}\n".encode()
    with contextlib.suppress(OSError):
        while left:
            left = left[os.write(sys.stdout.fileno(), left) :]


class TrafficTable:
    """Any thread may `add`, and one calls `show`."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._waiting: collections.deque[tuple[float, int, Traffic]] = collections.deque(maxlen=_MAX_WAITING_LINES)
        self._has_titles = False

    def add(self, port: int, traffic: Traffic) -> None:
        self._waiting.append((time.time(), port, traffic))

    def show(self) -> None:
        while self._waiting:
            time_s, port, traffic = self._waiting.popleft()
            utc = iso_time(time_s) or ""
            if self._as_json:
                self._json(utc, port, traffic)
                continue
            if not self._has_titles:
                self._row(list(_WIDTHS), "payload")
                self._has_titles = True
            clock = utc.partition("T")[2][: _WIDTHS["UTC"]]
            snr = "" if traffic.snr_db is None else f"{traffic.snr_db:z.1f}"
            self._row([clock, port, traffic.kind, traffic.user, snr, len(traffic.data)], preview(traffic.data))

    def _json(self, utc: str, port: int, traffic: Traffic) -> None:
        fields = {
            "time_utc": utc,
            "port": port,
            "event": traffic.kind,
            "user": traffic.user,
            "snr_db": None if traffic.snr_db is None else round(traffic.snr_db, 2),
            "payload_hex": traffic.data.hex(),
        }
        _print(json.dumps(fields))

    def _row(self, cells: list[object], payload: str) -> None:
        columns = (f"{cell!s:>{width}}" for cell, width in zip(cells, _WIDTHS.values(), strict=True))
        _print(f"{' '.join(columns)}  {payload}")
