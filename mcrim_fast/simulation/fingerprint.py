"""A checkpoint knows a user's scheme or channel by what it does, which no description or source shows in full."""

import copy
import hashlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcrim_fast.channel import Nakagami, chain
from mcrim_fast.channel.effects import Effect
from mcrim_fast.simulation.link import Link
from mcrim_fast.simulation.schemes import is_ours

# Stored checkpoints depend on these. Fading shows differences at levels where noise alone causes no error.
_TRIALS = [(None, -6.0), (None, 0.0), (None, 4.0), (None, 10.0), (Nakagami(1), 8.0), (Nakagami(1), 20.0)]
_TRIAL_SAMPLES = 1 << 15
_MIN_TRIAL_SYMBOLS, _MAX_TRIAL_SYMBOLS = 32, 4096
_MAX_EFFECT_FRAMES = 64


def fingerprints(link: Link) -> Iterator[str | None]:
    """Yield digests of where the link errs in a few short runs. They are all equal, unless it decides at random.

    Our own schemes and effects need none, and give None.
    """
    if link.is_ours:
        return itertools.repeat(None)
    scheme = _copied(link.scheme)
    effects = [_copied(effect) for effect in link.effects if not chain.is_ours(effect)]
    return (_digest_scheme(scheme, link) + _digest_effects(effects, link) for _ in itertools.count())


def _copied(value: Any) -> Any:
    """The trials run on a copy if one can be made, so that they move no state that the real run meets."""
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


def _digest_effects(effects: Sequence[Effect], link: Link) -> str:
    """Digest what the effects make of fixed samples. Only a few digits count, which other CPUs round alike."""
    if not effects:
        return ""
    rng = np.random.default_rng(0)
    frame_samples = link.frame_symbols * link.samples_per_symbol
    frames = min(-(-_TRIAL_SAMPLES // frame_samples), _MAX_EFFECT_FRAMES)
    deviation = (2 * link.samples_per_symbol) ** -0.5
    sent = rng.normal(0, deviation, (frames, 2 * frame_samples)).view(complex)
    received = chain.through(effects, sent.astype(np.complex64), rng).astype(complex)
    differences = received, received - sent, received - 1j * sent, received - np.roll(sent, 1)
    text = " ".join(f"{np.linalg.norm(difference) + 1e-3:.3e}" for difference in differences)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _digest_scheme(scheme: Any, link: Link) -> str:
    if is_ours(scheme):
        return ""
    digest = hashlib.sha256()
    symbols = min(max(_TRIAL_SAMPLES // link.samples_per_symbol, _MIN_TRIAL_SYMBOLS), _MAX_TRIAL_SYMBOLS)
    for fading, ebn0_db in _TRIALS:
        trial = Link(scheme, fading, 0, link.frame_symbols, weighted=False)
        try:
            errors, _ = trial.errors(ebn0_db, 0, -(-symbols // link.frame_symbols))
        except Exception:  # it need not cope with a channel that the user never asked for; the real run will tell
            continue
        digest.update(errors.astype(np.dtype("<i8")).tobytes())
    return digest.hexdigest()[:16]
