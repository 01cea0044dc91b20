"""The effects that a simulated frame passes, the user's own included."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcrim_fast.channel.effects import Effect, Offsets
from mcrim_fast.channel.fading import Fading
from mcrim_fast.channel.multipath import Multipath
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples


def checked_chain(channel: Any) -> tuple[Effect, ...]:
    if channel is None:
        return ()
    effects = tuple(channel) if isinstance(channel, list | tuple) else (channel,)
    for effect in effects:
        if not callable(effect) or isinstance(effect, type):
            advice = "; give it as fading=" if isinstance(effect, Fading) else ""
            raise TypeError(
                f"channel must be a callable (iq, rng) -> iq, or a list; got {checks.shown(effect)}{advice}"
            )
    return effects


def is_ours(effect: Effect) -> bool:
    return type(effect) in (Multipath, Offsets)


def _checked(effect: Effect, result: Any, shape: tuple[int, ...]) -> Samples:
    name = f"the channel {getattr(effect, '__name__', type(effect).__name__)}"
    rows = checks.numeric(f"the result of {name}", result)
    if rows.shape != shape:
        raise ValueError(f"{name} must return the shape that it was given, {shape}; got {rows.shape}")
    with np.errstate(over="ignore"):
        rows = rows.astype(np.complex64, order="C")  # a copy, since it may keep what it returns
    if not np.isfinite(rows.view(np.float32)).all():
        raise ValueError(f"{name} must return finite complex64 samples; got NaN or infinity")
    return rows


def through(effects: Sequence[Effect], rows: Samples, rng: np.random.Generator) -> Samples:
    """Pass the (frames, samples) through each effect in turn. `rows` may be overwritten."""
    for effect in effects:
        result = effect(rows, rng)
        rows = result if is_ours(effect) else _checked(effect, result, rows.shape)
    return rows
