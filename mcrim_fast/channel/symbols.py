"""Whole symbols through the channel: one link, or users that collide."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.channel.fading import Fading, checked_fading, draw_powers, fade, gains_in_a_frame, with_random_phase
from mcrim_fast.channel.levels import Format, noise_variance
from mcrim_fast.channel.noise import NoiseSource, generator
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Indices, Samples


def superpose(frames: Sequence[Samples], gains: Samples, rng: np.random.Generator) -> tuple[Samples, Indices]:
    """Add up each user's (collisions, symbols, samples), each frame from its own start within a symbol.

    The frames are used up. `gains` is (collisions, users, 1 or symbols). Return (collisions, one symbol more)
    samples and the (users, collisions) starts.
    """
    count, symbols, samples = frames[0].shape
    out = np.zeros((count, (symbols + 1) * samples), np.complex64)
    starts = rng.integers(0, samples, (len(frames), count))
    windows = np.lib.stride_tricks.sliding_window_view(out, symbols * samples, axis=1, writeable=True)
    for user, (frame, start) in enumerate(zip(frames, starts, strict=True)):
        fade(frame, gains[:, user])
        windows[np.arange(count), start] += frame.reshape(count, -1)
    return out, starts


def collide(frames: Sequence[Samples], fading: Fading | None, rng: np.random.Generator) -> tuple[Samples, Indices]:
    """Superpose the users' frames with gains from `fading`, or else with random phases."""
    count, symbols, _ = frames[0].shape
    shape = count, len(frames), gains_in_a_frame(fading, len(frames), symbols)
    gains = with_random_phase(draw_powers(fading, shape, rng), rng)
    return superpose(frames, gains, rng)


def apply(
    scheme: Format, iq: ArrayLike, ebn0_db: float, *, fading: Fading | None = None, seed: int | np.random.Generator
) -> Samples:
    """The scheme's symbols after fading and noise, as 1-D complex64. All of `iq` counts as one frame."""
    rows = checks.rows("iq", checks.numeric("iq", iq), scheme.samples_per_symbol, "samples")
    rows = rows.astype(np.complex64, order="C")
    rng = generator(seed)
    fading = checked_fading(fading)
    source = NoiseSource(noise_variance(scheme, ebn0_db), rng)
    if fading:
        fade(rows, fading.gains(gains_in_a_frame(fading, 1, len(rows)), rng))
    source.add_to(rows)
    return rows.reshape(-1)
