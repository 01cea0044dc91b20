"""The sample rate, centre and time that recorders put into a file's name, or into a note beside it."""

import collections
import contextlib
import datetime
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from mcrim_fast.recordings.overrides import Overrides, warn_of_overruling
from mcrim_fast.recordings.recording import MAX_HZ, MIN_RATE_HZ
from mcrim_fast.recordings.source import Source
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ
from mcrim_fast.support.text import decoded
from mcrim_fast.support.units import with_prefix

_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(\d+)_(\d+)_fc\b", re.IGNORECASE | re.ASCII)
_UTC = re.compile(r"(?<!\d)(\d{8}_\d{6})Z", re.IGNORECASE)  # SDR#
_URH_POINT = re.compile(r"(?<=-)(\d+)_(\d+[kmg]?(?:hz|sps))(?=[-.]|\Z)", re.IGNORECASE)
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d[.,])(?!(?<=\D\d_)\dM)(?:(?P<mark>f[cs]|sr|bw)[_=-]?|[fs])?"
    r"(?P<number>\d+(?:\.\d+)?(?:e\d)?)(?P<prefix>[kmg]?)(?P<unit>hz|sps|)(?![a-z\d])",
    re.IGNORECASE | re.ASCII,
)
_MIN_CENTER_HZ = 1e6  # 500Hz in a name may be a frequency error
_MIN_MARKED_RATE_HZ = 1e3  # fs2 in a name may be a serial number
_TUNERS = ("sdrsharp_", "hdsdr_", "baseband_")  # whose names always give a centre, however low
_MAX_NOTE_BYTES = 1 << 16


class Hints(NamedTuple):
    origin: str
    sample_rate: float | None = None
    center_hz: float | None = None
    time: float | None = None
    other_rates: tuple[float, ...] = ()  # that the name may mean instead

    @property
    def is_empty(self) -> bool:
        return not (self.sample_rate or self.center_hz or self.time or self.other_rates)


def is_rtl_sdr_rate(rate: float) -> bool:
    return 225e3 < rate <= 300e3 or 900e3 < rate <= 3.2e6


def _time(stamp: str) -> float | None:
    with contextlib.suppress(ValueError):
        return datetime.datetime.strptime(f"{stamp}Z", "%Y%m%d_%H%M%S%z").timestamp()
    return None


def _quantities(name: str) -> dict[str, list[float]]:
    """Sort a name's plausible numbers under "rate", "center" or "hz"; one with no unit goes under its prefix."""
    found = collections.defaultdict(list)
    for match in _QUANTITY.finditer(name):
        mark = (match["mark"] or "").lower()
        unit = match["unit"].lower()
        value = with_prefix(match["number"], match["prefix"])
        if mark == "bw" or not MIN_RATE_HZ <= value <= MAX_HZ:
            continue
        if unit == "sps" or (mark in ("fs", "sr") and value >= _MIN_MARKED_RATE_HZ):
            found["rate"].append(value)
        elif mark == "fc":
            found["center"].append(value)
        elif mark not in ("fs", "sr"):
            found[unit or match["prefix"].replace("K", "k")].append(value)
    return found


def _from_name(rates: Sequence[float], center_hz: float | None, stamp: str) -> Hints:
    """The likeliest rate comes first. The name may also mean none of them."""
    rate, *others = dict.fromkeys([*rates, DEFAULT_SAMPLE_RATE_HZ])
    return Hints("its name", rate if rates else None, center_hz, _time(stamp), tuple(others))


def in_name(name: str) -> Hints:
    """Read a name much as rtl_433 does: 250k or 2Msps is the rate, and 868M or 868000kHz the centre."""
    name = os.path.basename(name)
    gqrx = _GQRX.match(name)
    if gqrx:
        date, center_digits, rate_digits = gqrx.groups()
        found = _quantities(f"{center_digits}Hz_{rate_digits}sps")
        return _from_name(found["rate"], max(found["hz"], default=None), date)
    if re.search(r"hz-[\d_]+[kmg]?sps", name, re.IGNORECASE):
        name = _URH_POINT.sub(r"\1.\2", name)
    found = _quantities(name)
    bare_rates = found["k"][::-1]  # a bandwidth mostly comes before the rate
    rtl_rates = [rate for rate in bare_rates if is_rtl_sdr_rate(rate) and ".cu8" in name.lower()]
    # Alone, 125k may be a bandwidth, and 10M a distance. In lower case, m is always one.
    bare_centers = found["M"] if found["rate"] or bare_rates else []
    min_center_hz = 0 if name.lower().startswith(_TUNERS) else _MIN_CENTER_HZ
    marked_centers = [hz for hz in found["center"] if hz >= min_center_hz]
    other_centers = [hz for hz in found["hz"] + bare_centers if hz >= min_center_hz]
    center = max(marked_centers or other_centers, default=None)  # a lower one is a bandwidth or a rate
    rates = found["rate"] + rtl_rates + (bare_rates if center else [])
    stamp = _UTC.search(name)
    return _from_name(rates, center, stamp[1] if stamp else "")


def _in_note(note: Source, overrides: Overrides) -> Hints:
    """A PortaPack writes lines such as sample_rate=500000."""
    origin = os.path.basename(note.name)
    fields: dict[str, str | float] = {}
    for line in decoded(note.read(_MAX_NOTE_BYTES)).splitlines():
        key, _, value = line.partition("=")
        key = key.strip().lower()
        try:
            fields[key] = float(value)
        except ValueError:
            fields[key] = value  # for the check to name
    rate = fields.get("sample_rate")
    center = fields.get("center_frequency")
    return Hints(
        origin,
        None if rate is None else overrides.rate(f"sample_rate in {origin}", rate),
        None if center is None else overrides.own_center(f"center_frequency in {origin}", center),
    )


def _note_beside(source: Source) -> Source | None:
    stem, ending = os.path.splitext(source.name)
    if ending.lower() not in (".c16", ".c8"):
        return None
    return source.companion(stem, ".txt")


def hints(source: Source, overrides: Overrides) -> Hints:
    """A note beside the file counts as a header, so it outranks the name."""
    note = _note_beside(source)
    named = in_name(source.name)
    noted = _in_note(note, overrides) if note else Hints("")
    warn_of_overruling("centre", overrides.center_hz, noted.center_hz)
    if not (noted.sample_rate or noted.center_hz):
        return named
    if noted.sample_rate is None and named.sample_rate is not None:
        return named._replace(origin=f"its name and {noted.origin}", center_hz=noted.center_hz)
    if noted.center_hz is None and named.center_hz is not None:
        return noted._replace(origin=f"{noted.origin} and its name", center_hz=named.center_hz)
    return noted
