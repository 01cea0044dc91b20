"""Packets as lines on standard output, each flushed at once."""

import json

from mcrim_fast.cli import output
from mcrim_fast.cli.listening import Report
from mcrim_fast.recordings.recording import iso_time

_WIDTHS = {"time s": 10, "user": 4, "frame": 5, "CFO Hz": 7, "SNR dB": 6, "CRC": 3, "bytes": 5}
_PLACE_WIDTHS = {"sf": 2, "offset Hz": 9, "MHz": 11, "UTC": 24}
_PREVIEW_LETTERS = 31  # of a payload


def preview(payload: bytes) -> str:
    text = payload.decode("latin-1").encode("unicode_escape").decode("ascii")
    return text if len(text) <= _PREVIEW_LETTERS else f"{text[: _PREVIEW_LETTERS - 3]}..."


def _cells(report: Report) -> dict[str, object]:
    packet = report.packet
    utc = iso_time(report.utc)
    return {
        "time s": f"{packet.time_s:z.6f}",
        "user": packet.user,
        "frame": "?" if packet.sequence is None else packet.sequence,
        "CFO Hz": f"{packet.cfo_hz:z.0f}",
        "SNR dB": f"{packet.snr_db:z.1f}",
        "CRC": "ok" if packet.crc_ok else "BAD",
        "bytes": len(packet.payload),
        "sf": packet.sf,
        "offset Hz": f"{packet.offset_hz:z.0f}",
        "MHz": None if report.frequency_hz is None else f"{report.frequency_hz / 1e6:.6f}",
        "UTC": None if utc is None else f"{utc[:-4]}Z",  # to the millisecond
    }


def _json(report: Report) -> str:
    packet = report.packet
    fields = {
        "user": packet.user,
        "time_s": round(packet.time_s, 9),
        "cfo_hz": round(packet.cfo_hz, 2),
        "snr_db": round(packet.snr_db, 2),
        "crc_ok": packet.crc_ok,
        "payload_hex": packet.payload.hex(),
        "duration_s": round(packet.duration_s, 9),
        "sequence": packet.sequence,
        "last": packet.last,
        "sf": packet.sf,
        "offset_hz": packet.offset_hz,
        "frequency_hz": report.frequency_hz,
        "time_utc": iso_time(report.utc),
        "code": packet.code,
    }
    return json.dumps(fields)


class PacketTable:
    """`placing` adds the columns that say where and when a packet was, as far as the first one knows."""

    def __init__(self, as_json: bool, placing: bool, printer: output.Printer) -> None:
        self._as_json = as_json
        self._widths = _WIDTHS | (_PLACE_WIDTHS if placing else {})
        self._print = printer
        self.good = 0
        self._all = 0

    def add(self, report: Report) -> None:
        if self._as_json:
            self._print(_json(report))
        else:
            cells = _cells(report)
            if not self._all:
                self._widths = {title: width for title, width in self._widths.items() if cells[title] is not None}
                self._row({title: title for title in cells}, "payload")
            self._row(cells, preview(report.packet.payload))
        if report.packet.crc_ok:
            self.good += 1
        self._all += 1

    def summary(self) -> str:
        bad = self._all - self.good
        return output.counted(self.good, "packet") + (f", and {bad} with a bad CRC," if bad else "")

    def _row(self, cells: dict[str, object], payload: str) -> None:
        self._print(" ".join(f"{cells[title]!s:>{width}}" for title, width in self._widths.items()) + f"  {payload}")
