"""The sample rate, centre and time that recorders put into a file's name, or into a note beside it."""

import collections
import contextlib
import datetime
import decimal
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import MAX_HZ, MIN_RATE_HZ
from mcrim_fast.recordings.source import Source
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ

_POWERS = {"": 0, "k": 3, "m": 6, "g": 9}
_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(\d+)_(\d+)_fc\b", re.IGNORECASE | re.ASCII)
_UTC = re.compile(r"(?<!\d)(\d{8}_\d{6})Z")  # SDR#
_URH_POINT = re.compile(r"(?<=-)(\d+)_(\d+[kmg]?(?:hz|sps))(?=[-.]|\Z)", re.IGNORECASE)
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d[.,])(?!(?<=\D\d_)\dM)(?:(?P<mark>f[cs]|sr|bw)[_=-]?|[fs])?"
    r"(?P<number>\d+(?:\.\d+)?(?:e\d)?)(?P<prefix>[kmg]?)(?P<unit>hz|sps|)(?![a-z\d])",
    re.IGNORECASE | re.ASCII,
)
_LOWEST_CENTER, _LOWEST_MARKED_RATE = 1e6, 1e3  # 500Hz may be an error, and fs2 a serial number
_TUNERS = ("sdrsharp_", "hdsdr_", "baseband_")  # whose names always give a centre, however low
_LARGEST_NOTE = 1 << 16  # bytes


class Hints(NamedTuple):
    origin: str
    sample_rate: float | None = None
    center_hz: float | None = None
    time: float | None = None
    other_rates: tuple[float, ...] = ()  # that the name may mean instead


def is_rtl_sdr_rate(rate: float) -> bool:
    return 225e3 < rate <= 300e3 or 900e3 < rate <= 3.2e6


def _time(stamp: str) -> float | None:
    with contextlib.suppress(ValueError):
        return datetime.datetime.strptime(f"{stamp}Z", "%Y%m%d_%H%M%S%z").timestamp()
    return None


def _quantities(name: str) -> dict[str, list[float]]:
    """Under "rate", "center" or "hz", or under the prefix of those that have no unit. Impossible ones are left out."""
    found = collections.defaultdict(list)
    for match in _QUANTITY.finditer(name):
        mark = (match["mark"] or "").lower()
        unit = match["unit"].lower()
        value = float(decimal.Decimal(match["number"]).scaleb(_POWERS[match["prefix"].lower()]))
        if mark == "bw" or not MIN_RATE_HZ <= value <= MAX_HZ:
            continue
        if unit == "sps" or (mark in ("fs", "sr") and value >= _LOWEST_MARKED_RATE):
            found["rate"].append(value)
        elif mark not in ("fs", "sr"):
            found["center" if mark == "fc" else unit or match["prefix"]].append(value)
    return found


def _from_name(rates: Sequence[float], center_hz: float | None, stamp: str) -> Hints:
    """The likeliest rate comes first. The name may also mean none of them."""
    rate, *others = dict.fromkeys([*rates, DEFAULT_SAMPLE_RATE_HZ])
    return Hints("its name", rate if rates else None, center_hz, _time(stamp), tuple(others))


def in_name(name: str) -> Hints:
    """Much as rtl_433 reads it: 250k or 2Msps is the rate, and 868M or 868000kHz the centre."""
    name = os.path.basename(name)
    if gqrx := _GQRX.match(name):
        found = _quantities(f"{gqrx[2]}Hz_{gqrx[3]}sps")
        return _from_name(found["rate"], max(found["hz"], default=None), gqrx[1])
    if re.search(r"hz-[\d_]+[kmg]?sps", name, re.IGNORECASE):
        name = _URH_POINT.sub(r"\1.\2", name)
    found = _quantities(name)
    bare_rates = found["k"][::-1]  # a bandwidth mostly comes before the rate
    rtl_rates = [rate for rate in bare_rates if is_rtl_sdr_rate(rate) and ".cu8" in name.lower()]
    # Alone, 125k may be a bandwidth, and 10M a distance.
    bare_centers = found["M"] if found["rate"] or bare_rates else []
    lowest = 0 if name.lower().startswith(_TUNERS) else _LOWEST_CENTER
    marked_centers = [hz for hz in found["center"] if hz >= lowest]
    other_centers = [hz for hz in found["hz"] + bare_centers if hz >= lowest]
    center = max(marked_centers or other_centers, default=None)  # a lower one is a bandwidth or a rate
    rates = found["rate"] + rtl_rates + (bare_rates if center else [])
    stamp = _UTC.search(name)
    return _from_name(rates, center, stamp[1] if stamp else "")


def _in_note(note: Source, overrides: Overrides) -> Hints:
    """A PortaPack writes lines such as sample_rate=500000."""
    origin = os.path.basename(note.name)
    content = note.read(_LARGEST_NOTE)
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    fields: dict[str, str | float] = {}
    for key, _, value in (line.partition("=") for line in text.splitlines()):
        fields[key.strip().lower()] = value
        with contextlib.suppress(ValueError):
            fields[key.strip().lower()] = float(value)
    rate = fields.get("sample_rate")
    center = fields.get("center_frequency")
    return Hints(
        origin,
        None if rate is None else overrides.rate(f"sample_rate in {origin}", rate),
        None if center is None else overrides.own_center(f"center_frequency in {origin}", center),
    )


def hints(source: Source, overrides: Overrides) -> Hints:
    """A note beside the file counts as a header, so it outranks the name."""
    stem, ending = os.path.splitext(source.name)
    paths = [stem + text for text in (".TXT", ".txt") if ending.lower() in (".c16", ".c8")]
    note = next(filter(None, map(source.beside, paths)), None)
    named = in_name(source.name)
    noted = _in_note(note, overrides) if note else Hints("")
    if not (noted.sample_rate or noted.center_hz):
        return named
    if noted.sample_rate is None and named.sample_rate is not None:
        return named._replace(origin=f"its name and {noted.origin}", center_hz=noted.center_hz)
    if noted.center_hz is None and named.center_hz is not None:
        return noted._replace(origin=f"{noted.origin} and its name", center_hz=named.center_hz)
    return noted
