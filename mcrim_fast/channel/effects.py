"""What paths and radios do to a signal. Each is called as (iq, rng) -> iq on (frames, samples), frame by frame."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.dsp.conversion import Mixer
from mcrim_fast.dsp.pulse import pulse
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Doubles, Samples, read_only
from mcrim_fast.support.pickling import Pickled

Effect = Callable[[Samples, np.random.Generator], Samples]


def checked_frames(iq: ArrayLike) -> Samples:
    rows = checks.numeric("iq", iq)
    if rows.ndim != 2:
        raise ValueError(f"iq must be (frames, samples); got shape {rows.shape}")
    return read_only(rows, np.complex64)


def seconds(iq: Samples, sample_rate: float) -> Doubles:
    return np.arange(iq.shape[-1]) / sample_rate


def turned(iq: Samples, cycles: Doubles) -> Samples:
    return np.asarray(iq * np.exp(2j * np.pi * cycles), np.complex64)


@dataclasses.dataclass(frozen=True)
class Offsets(Pickled):
    """What synchronisation leaves: each frame is `cfo_hz` too high, from phase 0, and `delay_chips` late.

    bandwidth: samples a second, which in `simulate` are chips.
    """

    cfo_hz: float = 0
    delay_chips: float = 0
    bandwidth: float = 125e3

    def __post_init__(self) -> None:
        rate = checks.bandwidth(self.bandwidth)
        object.__setattr__(self, "bandwidth", rate)
        object.__setattr__(self, "cfo_hz", checks.number("cfo_hz", self.cfo_hz, -rate / 2, rate / 2))
        object.__setattr__(self, "delay_chips", checks.number("delay_chips", self.delay_chips, -1e6, 1e6))

    def __call__(self, iq: ArrayLike, rng: np.random.Generator | None = None) -> Samples:
        rows = checked_frames(iq).copy()
        for row in rows:
            if self.delay_chips:
                row[:] = pulse(1).match(row, -self.delay_chips, 1.0, row.size)
            Mixer(self.cfo_hz / self.bandwidth).shift(row)
        return rows


@dataclasses.dataclass(frozen=True)
class PhaseNoise:
    """A random walk of the phase, which spreads a carrier to this width at half power."""

    sample_rate: float
    linewidth_hz: float

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        steps = rng.normal(0, np.sqrt(self.linewidth_hz / self.sample_rate / (2 * np.pi)), iq.shape)
        return turned(iq, steps.cumsum(axis=1))


@dataclasses.dataclass(frozen=True)
class Sweep:
    """A carrier that rises or falls steadily, as a satellite's does."""

    sample_rate: float
    hz_per_s: float

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        signed_halves = rng.choice([-0.5, 0.5], (len(iq), 1))
        return turned(iq, signed_halves * self.hz_per_s * seconds(iq, self.sample_rate) ** 2)


@dataclasses.dataclass(frozen=True)
class Wander:
    """A carrier whose offset runs smoothly through these points. Before the first and after the last, it stays."""

    sample_rate: float
    times_s: Sequence[float]  # two or more, rising
    offsets_hz: Sequence[float]

    def cycles(self, time_s: Doubles) -> Doubles:
        """Return the phase that the offset has built up since the first point."""
        from scipy.interpolate import CubicSpline

        offsets_hz = CubicSpline(self.times_s, self.offsets_hz, bc_type="natural")
        inside_s = np.clip(time_s, self.times_s[0], self.times_s[-1])
        return np.asarray(offsets_hz.antiderivative()(inside_s) + offsets_hz(inside_s) * (time_s - inside_s))

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        return turned(iq, self.cycles(seconds(iq, self.sample_rate)))

    def stream(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        first = 0
        for block in blocks:
            yield turned(block, self.cycles(first / self.sample_rate + seconds(block, self.sample_rate)))
            first += block.size


@dataclasses.dataclass(frozen=True)
class Saturation:
    """An amplifier by Rapp's model is driven `drive_db` past its limit. The mean power is kept."""

    drive_db: float
    sharpness: float = 3

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        power = np.mean(np.abs(iq) ** 2, axis=1, keepdims=True)
        drive = np.abs(iq) ** 2 / power * 10 ** (self.drive_db / 10)
        out = iq / (1 + drive**self.sharpness) ** (0.5 / self.sharpness)
        out_power = np.mean(np.abs(out) ** 2, axis=1, keepdims=True)
        return np.asarray(out * np.sqrt(power / out_power), np.complex64)


@dataclasses.dataclass(frozen=True)
class GainControl:
    """A receiver that holds its power at 1, as measured over this time, and changes its gain in steps of `step_db`."""

    sample_rate: float
    time_s: float
    step_db: float = 0.0

    def __call__(self, iq: Samples, rng: np.random.Generator) -> Samples:
        import scipy.signal

        share = 1 / (self.time_s * self.sample_rate)
        powers = np.abs(iq).astype(float) ** 2
        start = powers[:, : int(1 / share) + 1].mean(axis=1, keepdims=True)
        smoothed, _ = scipy.signal.lfilter([share], [1, share - 1], powers, zi=start)
        level_db = 10 * np.log10(smoothed + 1e-30)
        if self.step_db:
            level_db = np.round(level_db / self.step_db) * self.step_db
        return np.asarray(iq * 10 ** (-level_db / 20), np.complex64)
