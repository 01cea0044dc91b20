"""What to tell a user whose recording gives no packet. A remedy is named only where a trial found a frame."""

import math
from collections.abc import Sequence

import numpy as np

from mcrim_fast.cli import trials
from mcrim_fast.cli.listening import Plan
from mcrim_fast.radio.band import room_hz
from mcrim_fast.radio.receiver.wideband import most_channels
from mcrim_fast.recordings import Capture, Recording, guessing
from mcrim_fast.recordings.recording import Event

_IN_RANGE = 0.2  # bandwidths from a channel, within which a receiver surely locks; scouts lie twice that apart
_SCOUTED = 2  # bandwidths on each side of a channel, at the least
_WORST_PPM = 200  # of a crystal; a frame that lies further off was sent there
_MOST_SCOUTS = 24  # channels; each costs as much as one of the user's
_MOST_EARLY_TRIES = 3  # each holds decoding up for a second or so


def _scouts(plan: Plan, center_hz: float | None) -> list[float]:
    """Offsets that cover the surroundings of the channels, the nearest first."""
    channels = plan.channels
    tunings, step = np.array(channels.tunings(center_hz)), 2 * _IN_RANGE * channels.bandwidth
    if not tunings.size:
        return []
    reach = max(_SCOUTED * channels.bandwidth, _WORST_PPM * 1e-6 * abs(center_hz or 0))
    room = room_hz(channels.sample_rate, channels.bandwidth)
    grid = np.linspace(-room, room, 2 * int(np.ceil(room / step)) + 1)
    distances = np.abs(grid[:, None] - tunings).min(axis=1)
    nearest = [float(grid[place]) for place in distances.argsort() if 0 < distances[place] <= reach]
    return nearest[: min(_MOST_SCOUTS, most_channels(max(modem.sf for modem in plan.modems)) // 8)]


def _on_tuning(plan: Plan, events: Sequence[Event]) -> str | None:
    centers = [event.center_hz for event in events if isinstance(event, Capture) and event.center_hz is not None]
    if len(set(centers)) > 1:  # it retunes, so an offset would mean nothing
        return None
    center, channels = next(iter(centers), None), plan.channels
    scouting = plan._replace(channels=channels._replace(hz=_scouts(plan, center), are_rf=False, ppm=0))
    if (report := trials.first_header(scouting, events)) is None:
        return None
    offset_hz = report.packet.offset_hz + report.packet.cfo_hz - channels.error_hz(center)
    miss_hz = min((offset_hz - hz for hz in channels.offsets(center)), key=abs)
    if abs(miss_hz) < _IN_RANGE * channels.bandwidth:
        return None
    finding = f"a frame lies {abs(miss_hz) / 1e3:.1f} kHz {'above' if miss_hz > 0 else 'below'} the channel"
    room = math.floor(room_hz(channels.sample_rate, channels.bandwidth))
    offset_hz = min(max(offset_hz, -room), room)
    there = f"--frequency {center + offset_hz:.0f}" if center and channels.are_rf else f"--offset-hz {offset_hz:.0f}"
    if not center:
        return f"{finding}, out of range: run with {there}, or if the radio's crystal is off, with --center and --ppm"
    if abs(ppm := channels.ppm - miss_hz / center * 1e6) > _WORST_PPM:
        return f"{finding}, out of range: run with {there}"
    return f"{finding}, out of range: if the radio's crystal is off, run with --ppm {ppm:z.1f}; else with {there}"


class Adviser:
    """Is shown the recording until its first good packet."""

    def __init__(self, plan: Plan, recording: Recording) -> None:
        self._plan, self._recording = plan, recording
        self._excerpts = trials.Excerpts(plan)
        self._out_of_range = self._tries = 0
        self._found: str | None = None

    def add(self, event: Event, out_of_range: int) -> str | None:
        """A live source may never end, so a frame that was out of range gets its advice at once."""
        self._excerpts.add(event)
        is_news, self._out_of_range = out_of_range > self._out_of_range, out_of_range
        if not is_news or self._found or self._tries == _MOST_EARLY_TRIES:
            return None
        self._tries += 1
        self._found = _on_tuning(self._plan, self._excerpts.latest)
        return self._found

    def last_word(self) -> str | None:
        """None if the advice has been given."""
        if self._found:
            return None
        stretches = [self._excerpts.first, *[self._excerpts.latest] * self._excerpts.is_first_whole]
        return next(filter(None, map(self._remedy, stretches)), None) or self._checklist()

    def _remedy(self, events: Sequence[Event]) -> str | None:
        plan = self._plan
        if trials.first_header(plan._replace(conjugate=not plan.conjugate), events):
            way = "without" if plan.conjugate else "with"
            return f"I and Q are swapped, or the spectrum is mirrored: run {way} --conjugate"
        if rate := trials.rate_that_decodes(plan, self._recording.other_rates, events):
            return f"frames decode at another rate than the name gave: run with --sample-rate {rate:.10g}"
        return _on_tuning(plan, events)

    def _checklist(self) -> str:
        blocks = [event for event in self._excerpts.first if not isinstance(event, Capture)]
        datatype, doubt = self._recording.datatype, ""
        if blocks and (likelier := guessing.likelier_datatype(np.concatenate(blocks), datatype)):
            short = likelier.removesuffix("_le").replace("i", "s")
            doubt = f"the samples look like {likelier} (--format {short}), and were read as {datatype}; "
        modem, channels = self._plan.modems[0], self._plan.channels
        return (
            f"{doubt}if there should be some, check --format, --sample-rate ({channels.sample_rate:g}), --bandwidth "
            f"({channels.bandwidth:g}), --offset-hz or --frequency, --users, --conjugate, and --sf, --rates and "
            f"--tones ({modem.sf}, {modem.rates}, {modem.tones})"
        )
