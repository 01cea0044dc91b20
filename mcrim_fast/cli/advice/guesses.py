"""The settings that are tried in place of the user's, the likeliest first."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.cli.advice.excerpts import Excerpt
from mcrim_fast.cli.advice.spectra import Spectra
from mcrim_fast.cli.advice.trials import tunings_in
from mcrim_fast.cli.plan import Channels, Plan
from mcrim_fast.modem import Modem
from mcrim_fast.radio.band import MAX_OVERSAMPLING
from mcrim_fast.radio.frame import checked_radio_modem
from mcrim_fast.radio.receiver.wideband import MAX_CHANNELS, USUAL_USERS
from mcrim_fast.recordings.sides import SIDES, samples_on
from mcrim_fast.support.defaults import VOICE_BANDWIDTH_HZ

SPREADING_FACTORS = range(5, 13)
BANDWIDTHS_HZ = 125e3, 250e3, 500e3, 62.5e3
_RTL_SDR_RATES = 1e6, 2.4e6, 2.048e6, 2e6, 250e3, 1.024e6, 1.8e6, 1.92e6, 2.56e6, 3.2e6
RADIO_RATES = *_RTL_SDR_RATES, 125e3, 500e3, 768e3, 2.5e6, 3e6, 4e6, 5e6, 6e6, 8e6, 10e6, 20e6
SOUND_RATES = 48e3, 44.1e3, 8e3, 11_025.0, 12e3, 16e3, 22_050.0, 24e3, 32e3, 96e3, 192e3
SURE_RANGE = 0.2  # bandwidths on each side of a tuning, within which a receiver surely finds a carrier
_CHANNELS_AT_ONCE = 8  # each takes 16 MB at sf 12
_SEARCHED_STRIDE = 2  # one slice in so many is looked at, which still meets the shortest frame of any guess


class Doubts(NamedTuple):
    """What the source leaves open."""

    rates: Sequence[float] = ()  # that it may have instead
    is_real: bool = False
    may_be_stereo: bool = False
    datatype: str | None = None  # that the samples were read as
    is_length_given: bool = False  # so that another sf needs another


class Guess(NamedTuple):
    plan: Plan
    side: str | None
    tunings_hz: list[float]
    excerpt: Excerpt


def usual_rates(channels: Channels) -> Sequence[float]:
    return SOUND_RATES if is_sound(channels) else RADIO_RATES


def is_sound(channels: Channels) -> bool:
    return channels.bandwidth < min(BANDWIDTHS_HZ) and channels.sample_rate <= max(SOUND_RATES)


def scales(channels: Channels, doubts: Doubts) -> list[Channels]:
    """Return the channels with each other bandwidth, and at each other rate."""
    bandwidths_hz = [*BANDWIDTHS_HZ, VOICE_BANDWIDTH_HZ] if is_sound(channels) else BANDWIDTHS_HZ
    others = [channels._replace(bandwidth=hz) for hz in bandwidths_hz]
    others += [channels._replace(sample_rate=rate) for rate in doubts.rates]
    return [other for other in others if other != channels and 1 <= other.chip_samples <= MAX_OVERSAMPLING]


def _widened(plan: Plan) -> Plan:
    """Return the plan with each sf that its modem allows, and with the usual users or more."""
    users = plan.users if (plan.users or 0) > USUAL_USERS else None
    modems = {modem.sf: modem for modem in plan.modems}
    for sf in set(SPREADING_FACTORS) - set(modems):
        parameters: dict[str, Any] = {**plan.modems[0].parameters, "sf": sf, "length": None}
        with contextlib.suppress(ValueError):
            modem = checked_radio_modem(Modem(**parameters))
            if modem.max_users >= (users or 0):
                modems[sf] = modem
    return Plan(list(modems.values()), plan.channels, users, plan.conjugate, plan.threads)


class _Reading:
    """The excerpt as it is, or one side of it.

    Real samples hold each signal twice. Only the sideband of the user's channel is searched, and mirroring a
    signal there means tuning to its image in the other.
    """

    def __init__(self, excerpt: Excerpt, side: str | None, is_real: bool, channels: Channels) -> None:
        blocks = [samples_on(side, block) for block in excerpt.blocks] if side else excerpt.blocks
        self._excerpt = excerpt._replace(blocks=blocks)
        self._side = side
        self._is_real = is_real
        self._sideband = math.copysign(1, next(iter(channels.offsets(excerpt.center_hz)), 1))
        self._strongest = functools.cache(Spectra(blocks, channels.chip_samples, _SEARCHED_STRIDE).strongest)

    def _guesses(self, plan: Plan, places_hz: Sequence[float]) -> Iterator[Guess]:
        sign = -1 if self._is_real and plan.conjugate else 1
        tunings_hz = [sign * hz for hz in dict.fromkeys(places_hz)]
        for start in range(0, len(tunings_hz), _CHANNELS_AT_ONCE):
            yield Guess(plan, self._side, tunings_hz[start : start + _CHANNELS_AT_ONCE], self._excerpt)

    def _grid(self, channels: Channels) -> list[float]:
        steps = math.ceil(channels.max_tuning_hz / (2 * SURE_RANGE * channels.bandwidth))
        grid = np.linspace(-channels.max_tuning_hz, channels.max_tuning_hz, 2 * steps + 1)
        return [float(hz) for hz in grid if self._sideband * hz > 0 or not self._is_real]

    def has_strong_signal(self, channels: Channels) -> bool:
        return self._strongest(channels.chip_samples) is not None

    def at_likely_places(self, plan: Plan) -> Iterator[Guess]:
        """Listen round the strongest signal, and on the user's channels."""
        channels = plan.channels
        places_hz = []
        share = self._strongest(channels.chip_samples)
        if share is not None:
            share = -share if plan.conjugate else share
            place_hz = (self._sideband * abs(share) if self._is_real else share) * channels.sample_rate
            places_hz = [hz for hz in self._grid(channels) if abs(hz - place_hz) < channels.bandwidth / 2]
        return self._guesses(plan, places_hz + tunings_in(self._excerpt, channels))

    def everywhere(self, plan: Plan) -> Iterator[Guess]:
        """Scan the band, nearest to the user's channels first."""
        own_hz = tunings_in(self._excerpt, plan.channels) or [0.0]
        grid = sorted(self._grid(plan.channels), key=lambda hz: min(abs(hz - own) for own in own_hz))
        return self._guesses(plan, grid[:MAX_CHANNELS])


def guesses(plan: Plan, doubts: Doubts, excerpt: Excerpt) -> Iterator[Guess]:
    """A weak frame is found if one setting is wrong, and the strongest signal even if all are."""
    wide = _widened(plan)
    mirrored = wide._replace(conjugate=not plan.conjugate)
    whole = _Reading(excerpt, None, doubts.is_real, plan.channels)
    yield from whole.at_likely_places(wide)
    yield from whole.at_likely_places(mirrored)
    for side in SIDES if doubts.may_be_stereo else ():
        one_side = _Reading(excerpt, side, True, plan.channels)
        yield from one_side.everywhere(wide)
        yield from one_side.at_likely_places(mirrored)
    for channels in scales(plan.channels, doubts):
        plans = [wide, mirrored] if whole.has_strong_signal(channels) else [wide._replace(modems=plan.modems)]
        for one in plans:  # there are many scales, so each gets only the first of a gateway's channels
            yield from itertools.islice(whole.at_likely_places(one._replace(channels=channels)), 1)
    yield from whole.everywhere(wide)
