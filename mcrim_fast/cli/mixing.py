"""What `mcrim channel` carries from its inputs to the mix: centres, times and annotations."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mcrim_fast.channel import alignment, propagation
from mcrim_fast.channel.drops import Drop, position_after
from mcrim_fast.recordings import Capture, Recording
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples

_MIN_SHARED_BAND = 0.02  # as a share of the sample rate


class Survey(NamedTuple):
    levels: propagation.Levels
    captures: list[Capture]

    @property
    def centers(self) -> list[float]:
        return list(dict.fromkeys(one.center_hz for one in self.captures if one.center_hz is not None))


def survey(recording: Recording) -> Survey:
    found: list[Capture] = []

    def blocks() -> Iterator[Samples]:
        for event in recording.events():
            if isinstance(event, Capture):
                found.append(event)
            else:
                yield event

    return Survey(propagation.levels(blocks()), found or list(recording.captures))


def analytic(recording: Recording) -> Recording:
    """Return a recording of real samples as complex ones, of which they are the real part."""
    captures = survey(recording).captures
    return Recording(
        lambda: alignment.analytic(recording.blocks()),
        recording.sample_rate,
        recording.settings,
        captures,
        recording.annotations,
    )


def _leader(surveys: Sequence[Survey]) -> int:
    """The first input that has a centre leads: the mix takes its centre."""
    return next((number for number, one in enumerate(surveys) if one.centers), 0)


def shifts_hz(surveys: Sequence[Survey], rate: float) -> list[float]:
    """Return how far each input's centre lies above the leader's. One with no centre is taken to have that one."""
    centers = [one.centers for one in surveys if one.centers]
    if any(len(hops) > 1 for hops in centers):
        if any(hops != centers[0] for hops in centers):
            warnings.warn("an input retunes, so the inputs are mixed as they are, and not aligned", stacklevel=1)
        return [0] * len(surveys)
    for (center,) in centers:
        if abs(center - centers[0][0]) > (1 - _MIN_SHARED_BAND) * rate:
            apart = f"{centers[0][0] / 1e6:.10g} and {center / 1e6:.10g} MHz"
            raise ValueError(f"the inputs must share part of their band; got centres of {apart}, at a rate of {rate:g}")
    return [one.centers[0] - centers[0][0] if one.centers else 0 for one in surveys]


def aligned(recording: Recording, rate: float, shift_hz: float) -> Recording:
    if not shift_hz:
        return recording
    offset_hz = checks.number("mcrim:offset_hz", recording.settings.get("offset_hz") or 0) + shift_hz
    settings = {**recording.settings, "offset_hz": offset_hz} if recording.settings else {}
    return Recording(
        lambda: alignment.recentred(recording.blocks(), rate, shift_hz),
        rate,
        settings,
        annotations=recording.annotations,
    )


def captures(
    surveys: Sequence[Survey], routes: Sequence[propagation.Route], drops: Sequence[Drop], rate: float
) -> list[Capture]:
    """Carry over the leader's captures. The mix starts when the leader does, so that a delay makes its samples late."""
    leader = _leader(surveys)
    route = routes[leader]
    first, *later = surveys[leader].captures
    start = first.time or next((one.captures[0].time for one in surveys if one.captures[0].time), None)
    moved = [Capture(0, first.center_hz, start)]
    for capture in later:
        time = capture.time
        if time:
            time += route.delay / rate
        moved.append(Capture(position_after(route.arrival(capture.sample), drops), capture.center_hz, time))
    return moved


def annotations(
    inputs: Sequence[Recording], routes: Sequence[propagation.Route], drops: Sequence[Drop]
) -> list[dict[str, Any]]:
    moved = []
    for recording, route in zip(inputs, routes, strict=True):
        for note in recording.annotations:
            arrival = route.arrival(note["core:sample_start"])
            start = position_after(arrival, drops)
            moved.append({**note, "core:sample_start": start})
            count = note.get("core:sample_count")
            if type(count) is int and 0 <= count < 2**63:
                moved[-1]["core:sample_count"] = (
                    position_after(arrival + round(count / route.clock_ratio), drops) - start
                )
    return moved
