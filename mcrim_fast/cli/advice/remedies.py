"""From a frame that a guess has found to the options that would receive it."""

import math
from typing import NamedTuple

from mcrim_fast.cli.advice.guesses import SURE_RANGE, Doubts, Guess, scales
from mcrim_fast.cli.advice.trials import tunings_in
from mcrim_fast.cli.plan import Channels, Plan
from mcrim_fast.modem import Modem
from mcrim_fast.radio import Packet
from mcrim_fast.radio.receiver.wideband import usual_users

_MAX_CRYSTAL_PPM = 200  # a frame that lies further off was sent there
_ANY_CRYSTAL = "--center and --ppm"  # where the centre is unknown
_NOT_CONJUGATE = "without --conjugate"


class _Change(NamedTuple):
    finding: str
    option: str
    crystal_option: str | None = None  # that would do instead, if the radio's crystal is off


def _retuning(
    channels: Channels, shown_hz: float, center_hz: float | None, is_real: bool, must_move: bool
) -> list[_Change]:
    """`shown_hz` is where the carrier lies in the samples. It `must_move` if some of the channels no longer fit."""
    carrier_hz = shown_hz - channels.error_hz(center_hz)
    offsets_hz = channels.offsets(center_hz) or [hz - (center_hz or 0) for hz in channels.hz]
    miss_hz = min((carrier_hz - hz for hz in offsets_hz), key=abs)
    is_near = abs(miss_hz) < SURE_RANGE * channels.bandwidth
    if is_near and not must_move:
        return []
    room_hz = math.floor(channels.max_offset_hz)
    # A --ppm that puts the frame where no channel can lie must be wrong itself.
    is_beyond_edge = channels.ppm != 0 and abs(carrier_hz) - room_hz > SURE_RANGE * channels.bandwidth
    offset_hz = min(max(shown_hz if is_beyond_edge else carrier_hz, -room_hz), room_hz)
    option = f"--frequency {(center_hz or 0) + offset_hz:.0f}" if channels.are_rf else f"--offset-hz {offset_hz:z.0f}"
    option += " --ppm 0" if is_beyond_edge else ""
    if is_near:
        return [_Change("not all channels then fit in the band", option)]
    side = "above" if miss_hz > 0 else "below"
    finding = f"a frame lies {abs(miss_hz) / 1e3:.1f} kHz {side} the channel, out of range"
    if is_real or must_move:
        return [_Change(finding, option)]
    if not center_hz:
        return [_Change(finding, option, _ANY_CRYSTAL if abs(miss_hz) < channels.bandwidth else None)]
    ppm = channels.ppm - miss_hz / center_hz * 1e6
    return [_Change(finding, option, f"--ppm {ppm:z.1f}" if abs(ppm) <= _MAX_CRYSTAL_PPM else None)]


def _modem_changes(plan: Plan, doubts: Doubts, modem: Modem, user: int) -> list[_Change]:
    changes = []
    users = plan.users or usual_users(modem)
    if modem.sf not in [own.sf for own in plan.modems]:
        option = f"--sf {modem.sf}"
        option += f" --length {modem.length}" if doubts.is_length_given else ""
        option += f" --users {modem.max_users}" if users > modem.max_users else ""
        changes.append(_Change("a frame has another spreading factor", option))
    if user >= users:
        changes.append(_Change(f"a frame comes from user {user}", f"--users {user + 1}"))
    return changes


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
    modem = next(modem for modem in guess.plan.modems if modem.sf == packet.sf)
    changes += _modem_changes(plan, doubts, modem, packet.user)
    is_real = doubts.is_real or guess.side is not None
    shown_hz = (packet.offset_hz + packet.cfo_hz) * channels.bandwidth / guess.plan.channels.bandwidth
    shown_hz = -shown_hz if is_real and guess.plan.conjugate else shown_hz
    must_move = len(tunings_in(guess.excerpt, channels)) < len(tunings_in(guess.excerpt, plan.channels))
    return changes + _retuning(channels, shown_hz, guess.excerpt.center_hz, is_real, must_move)


def _run(options: list[str]) -> str:
    added = [option for option in options if option != _NOT_CONJUGATE]
    ways = [_NOT_CONJUGATE] if _NOT_CONJUGATE in options else []
    if added:
        ways.append(f"with {' '.join(added)}")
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
    if not fewest:
        return None
    sentences = [_words(changes) for changes in readings if len(changes) == fewest]
    return "; or ".join(dict.fromkeys(sentences))
