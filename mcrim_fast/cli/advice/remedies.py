"""From a frame that a guess has found to the options that would receive it."""

import math
from typing import NamedTuple

from mcrim_fast.cli.advice.guesses import SURE_RANGE, Doubts, Guess, scales
from mcrim_fast.cli.advice.trials import centers_of
from mcrim_fast.cli.plan import Channels, Plan
from mcrim_fast.radio import Packet
from mcrim_fast.radio.receiver.wideband import usual_users

_MAX_CRYSTAL_PPM = 200  # a frame that lies further off was sent there
_ANY_CRYSTAL = "--center and --ppm"  # where the centre is unknown
_NOT_CONJUGATE = "without --conjugate"


class _Change(NamedTuple):
    finding: str
    option: str
    crystal_option: str | None = None  # that would do instead, if the radio's crystal is off


def _retuning(channels: Channels, shown_hz: float, centers_hz: set[float | None], is_real: bool) -> list[_Change]:
    """`shown_hz` is where the carrier lies in the samples."""
    if len(centers_hz) > 1:  # only the user's own channels were tried
        return []
    (center_hz,) = centers_hz
    carrier_hz = shown_hz - channels.error_hz(center_hz)
    offsets_hz = channels.offsets(center_hz) or [hz - (center_hz or 0) for hz in channels.hz]
    miss_hz = min((carrier_hz - (abs(hz) if is_real else hz) for hz in offsets_hz), key=abs)
    if abs(miss_hz) < SURE_RANGE * channels.bandwidth:
        return []
    finding = (
        f"a frame lies {abs(miss_hz) / 1e3:.1f} kHz {'above' if miss_hz > 0 else 'below'} the channel, out of range"
    )
    room_hz = math.floor(channels.max_offset_hz)
    offset_hz = min(max(carrier_hz, -room_hz), room_hz)
    option = f"--offset-hz {offset_hz:z.0f}"
    if is_real:
        return [_Change(finding, option)]
    if not center_hz:
        return [_Change(finding, option, _ANY_CRYSTAL if abs(miss_hz) < channels.bandwidth else None)]
    if channels.are_rf:
        option = f"--frequency {center_hz + offset_hz:.0f}"
    ppm = channels.ppm - miss_hz / center_hz * 1e6
    return [_Change(finding, option, f"--ppm {ppm:z.1f}" if abs(ppm) <= _MAX_CRYSTAL_PPM else None)]


def _changes(plan: Plan, doubts: Doubts, guess: Guess, channels: Channels, packet: Packet) -> list[_Change]:
    """`channels` are the guess's, or others with as many samples a chip."""
    changes = []
    if guess.side:
        changes.append(_Change(f"frames are on the {guess.side} side alone", f"--side {guess.side}"))
    if guess.plan.conjugate != plan.conjugate:
        option = _NOT_CONJUGATE if plan.conjugate else "--conjugate"
        changes.append(_Change("I and Q are swapped, or the spectrum is mirrored", option))
    if channels.sample_rate != plan.channels.sample_rate:
        changes.append(_Change("frames decode at another rate", f"--sample-rate {channels.sample_rate:.10g}"))
    if channels.bandwidth != plan.channels.bandwidth:
        changes.append(_Change("a frame has another bandwidth", f"--bandwidth {channels.bandwidth:.10g}"))
    if packet.sf not in [modem.sf for modem in plan.modems]:
        changes.append(_Change("a frame has another spreading factor", f"--sf {packet.sf}"))
    if packet.user >= (plan.users or usual_users(next(one for one in guess.plan.modems if one.sf == packet.sf))):
        changes.append(_Change(f"a frame comes from user {packet.user}", f"--users {packet.user + 1}"))
    is_real = doubts.is_real or guess.side is not None
    shown_hz = (packet.offset_hz + packet.cfo_hz) * channels.bandwidth / guess.plan.channels.bandwidth
    return changes + _retuning(channels, abs(shown_hz) if is_real else shown_hz, centers_of(guess.excerpt), is_real)


def _run(options: list[str]) -> str:
    added = " ".join(option for option in options if option != _NOT_CONJUGATE)
    ways = [_NOT_CONJUGATE] * (_NOT_CONJUGATE in options) + [f"with {added}"] * bool(added)
    return " and ".join(ways)


def _words(changes: list[_Change]) -> str:
    findings = ", and ".join(change.finding for change in changes)
    options = [change.option for change in changes]
    crystal_option = changes[-1].crystal_option
    if crystal_option is None:
        return f"{findings}: run {_run(options)}"
    if crystal_option == _ANY_CRYSTAL:
        return f"{findings}: run {_run(options)}, or if the radio's crystal is off, with {_ANY_CRYSTAL}"
    with_crystal = _run([*options[:-1], crystal_option])
    return f"{findings}: if the radio's crystal is off, run {with_crystal}; else {_run(options)}"


def remedy(plan: Plan, doubts: Doubts, guess: Guess, packet: Packet) -> str | None:
    """Return None if the user's settings would receive this frame too.

    A header proves only the ratio of rate to bandwidth. So where either may be wrong, both remedies are named.
    """
    tried = guess.plan.channels
    alike = [one for one in scales(plan.channels, doubts) if one.chip_samples == tried.chip_samples and one != tried]
    readings = [_changes(plan, doubts, guess, channels, packet) for channels in [tried, *alike]]
    fewest = min(map(len, readings))
    return "; or ".join(dict.fromkeys(_words(changes) for changes in readings if len(changes) == fewest > 0)) or None
