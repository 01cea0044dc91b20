"""The options of `mcrim channel` for a carrier that wanders, for lost samples, and for other systems' sweeps."""

import itertools

from mcrim_fast.channel.drops import Drop
from mcrim_fast.channel.effects import Wander
from mcrim_fast.channel.interferers import LoRaTraffic, SweptCarrier
from mcrim_fast.channel.levels import DECIBEL_LIMIT
from mcrim_fast.cli import hertz
from mcrim_fast.support import checks

_MAX_SECONDS = 1e6
_MIN_APART_S = 1e-6  # between two points of a curve
_MAX_DROP_SAMPLES = 1 << 20  # what is repeated must be kept in memory
_MAX_SPAN_RATES = 64  # an interferer's width, over the sample rate


def _rows(option: str, text: str, form: str, sizes: range, first_hz: int) -> list[list[float]]:
    """Return the numbers of a text such as 1:2,3:4. Those from the place `first_hz` on are frequencies."""
    try:
        rows = [row.split(":") for row in text.split(",")]
        numbers = [[*map(float, row[:first_hz]), *map(hertz.parsed, row[first_hz:])] for row in rows]
    except ValueError:
        numbers = []
    if not numbers or any(len(row) not in sizes for row in numbers):
        raise ValueError(f"{option} must be {form}, with commas between several; got {checks.shown(text)}")
    return numbers


def wander(text: str, rate: float) -> Wander:
    rows = _rows("--wander", text, "SECONDS:HZ", range(2, 3), first_hz=1)
    times_s = [checks.number("--wander's time", time_s, 0, _MAX_SECONDS) for time_s, _ in rows]
    offsets_hz = [checks.number("--wander's offset", hz, -rate / 2, rate / 2) for _, hz in rows]
    if len(rows) < 2 or any(later - earlier < _MIN_APART_S for earlier, later in itertools.pairwise(times_s)):
        raise ValueError(f"--wander needs two or more points, at rising times; got {checks.shown(text)}")
    return Wander(rate, times_s, offsets_hz)


def drops(text: str, rate: float, size: int) -> list[Drop]:
    """Return the drops in a stream of `size` samples, in order."""
    found = []
    for time_s, samples in _rows("--drop", text, "SECONDS:SAMPLES", range(2, 3), first_hz=2):
        checks.number("--drop's time", time_s, 0, size / rate, "the length of the result")
        checks.number("--drop's samples", samples, -_MAX_DROP_SAMPLES, _MAX_DROP_SAMPLES)
        if not samples.is_integer():
            raise ValueError(f"--drop needs whole samples; got {samples:g}")
        found.append(Drop(round(time_s * rate), int(samples)))
    found.sort()
    free_from = 0
    for drop in found:
        first, stop = sorted([drop.at_sample, drop.at_sample + drop.samples])
        if first < free_from:
            raise ValueError(f"each --drop needs samples of its own, after the start; got {checks.shown(text)}")
        free_from = stop
    return found


def _level_and_offset(option: str, row: list[float], rate: float) -> tuple[float, float]:
    level_db = checks.number(f"{option}'s level", row[0], -DECIBEL_LIMIT, DECIBEL_LIMIT)
    offset_hz = checks.number(f"{option}'s offset", row[3] if len(row) > 3 else 0, -rate, rate)
    return level_db, offset_hz


def loras(text: str, rate: float) -> list[LoRaTraffic]:
    found = []
    for row in _rows("--lora", text, "DB:SF:BANDWIDTH or DB:SF:BANDWIDTH:OFFSET_HZ", range(3, 5), first_hz=2):
        sf = checks.integer("--lora's sf", int(row[1]) if row[1].is_integer() else row[1], 5, 12)
        bandwidth = checks.number("--lora's bandwidth", row[2], 1, _MAX_SPAN_RATES * rate)
        found.append(LoRaTraffic(rate, *_level_and_offset("--lora", row, rate), sf, bandwidth))
    return found


def sweeps(text: str, rate: float) -> list[SweptCarrier]:
    found = []
    for row in _rows("--sweep", text, "DB:SPAN_HZ:HZ_PER_S or DB:SPAN_HZ:HZ_PER_S:OFFSET_HZ", range(3, 5), first_hz=1):
        span_hz = checks.number("--sweep's span", row[1], 1, _MAX_SPAN_RATES * rate)
        hz_per_s = checks.number("--sweep's slope", row[2], -(rate**2), rate**2, "a sweep must last a sample")
        found.append(SweptCarrier(rate, *_level_and_offset("--sweep", row, rate), span_hz, hz_per_s))
    return found
