"""A sampler holds one block's fading powers, and the importance weights that undo any bias in its draws."""

import numpy as np

from mcrim_fast.channel.fading import Fading, draw_powers
from mcrim_fast.simulation import importance
from mcrim_fast.simulation.tally import Weights
from mcrim_fast.simulation.tilting import Tilter
from mcrim_fast.support.arrays import Doubles, Indices, Samples


class Sampler:
    """The noise is left as it is. `powers` is (frames, users, gains), and any bias in it has a weight per frame."""

    def __init__(self, powers: Doubles, frame_weights: Doubles | None = None) -> None:
        self.powers = powers
        self._frame_weights = frame_weights

    def weights(self, frames: int, frame_symbols: int) -> Doubles | Weights | None:
        """Return the likelihood ratios of the finished frames, or None if nothing was biased."""
        return self._frame_weights


class TiltedNoise(Sampler):
    """The noise is shifted towards errors, so each symbol has a weight, besides that of its (frames, gains) fading."""

    def __init__(
        self, tilter: Tilter, variance: float, powers: Doubles, fade_weights: Doubles, per_frame: bool
    ) -> None:
        super().__init__(powers)
        self._tilter = tilter
        self._variance = variance
        self._fade_weights = fade_weights
        self._per_frame = per_frame  # whether a frame's symbols share one gain
        self._noise_weights: list[Doubles] = []
        self._worst_score = 0.0

    def tilt(self, sent: Indices, received: Samples, variances: Doubles, rng: np.random.Generator) -> None:
        """Shift the noise of the block's next symbols in place, and keep their weights."""
        if not self._noise_weights:
            worst_rates = self._tilter.worst_symbol(self._variance / self.powers[:, 0])
            self._worst_score = float(np.mean(worst_rates * self._fade_weights))
        for part in self._tilter.parts(len(received)):
            self._noise_weights.append(self._tilter.tilt(sent[part], received[part], variances[part], rng))

    def weights(self, frames: int, frame_symbols: int) -> Weights | None:
        if not frames:
            return None
        noise_weights = np.concatenate(self._noise_weights)[: frames * frame_symbols].reshape(frames, frame_symbols)
        fade_weights = self._fade_weights[:frames]
        if self._per_frame:
            return Weights(noise_weights, fade_weights[:, 0], self._worst_score)
        return Weights(noise_weights * fade_weights, None, self._worst_score)


def plain(fading: Fading | None, shape: tuple[int, int, int], rng: np.random.Generator) -> Sampler:
    return Sampler(draw_powers(fading, shape, rng))


def deep_fades(fading: Fading, shape: tuple[int, int, int], ebn0_db: float, rng: np.random.Generator) -> Sampler:
    powers = draw_powers(fading, shape, rng)
    frame_weights = importance.deepen(powers.reshape(len(powers), -1), fading, ebn0_db, rng)
    return Sampler(powers, frame_weights)


def tilted(
    tilter: Tilter, fading: Fading | None, shape: tuple[int, int, int], variance: float, rng: np.random.Generator
) -> Sampler:
    """Tilt the noise and any fading together. Where errors are too rare even for that, nothing is biased."""
    if not fading:
        return TiltedNoise(tilter, variance, np.ones(shape), np.ones((shape[0], 1)), per_frame=False)
    fade_tilt = tilter.fade_tilt(fading, variance)
    if not fade_tilt.is_usable:
        return plain(fading, shape, rng)
    powers, weights = fade_tilt.draw(shape, rng)
    return TiltedNoise(tilter, variance, powers, weights[:, 0], per_frame=fading.per == "frame")
