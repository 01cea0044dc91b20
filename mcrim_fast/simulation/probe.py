"""Knowing a user's scheme or channel by what it does, since no description sees its closures and private state."""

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
_SAMPLES, _MIN_SYMBOLS, _MAX_SYMBOLS = 1 << 15, 32, 4096  # in each trial


def fingerprints(link: Link) -> Iterator[str | None]:
    """Digests of where the scheme errs in a few short runs; all equal, unless it decides at random. Ours need none."""
    if link.is_ours:
        return itertools.repeat(None)
    scheme = _copied(link.scheme)
    effects = [_copied(effect) for effect in link.effects if not chain.is_ours(effect)]
    return (
        ("" if is_ours(scheme) else _digest(scheme, link)) + _digest_effects(effects, link) for _ in itertools.count()
    )


def _copied(value: Any) -> Any:
    """So that the probe moves no state that the real run meets."""
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


def _digest_effects(effects: Sequence[Effect], link: Link) -> str:
    """Of what they make of fixed samples, in a few digits, which other CPUs round alike."""
    if not effects:
        return ""
    rng = np.random.default_rng(0)
    size = link.frame_symbols * link.samples
    rows = rng.normal(0, (2 * link.samples) ** -0.5, (min(-(-_SAMPLES // size), 64), 2 * size)).view(complex)
    heard = chain.through(effects, rows.astype(np.complex64), rng).astype(complex)
    measures = [np.linalg.norm(part) for part in (heard, heard - rows, heard - 1j * rows, heard - np.roll(rows, 1))]
    return hashlib.sha256(" ".join(f"{measure + 1e-3:.3e}" for measure in measures).encode()).hexdigest()[:16]


def _digest(scheme: Any, link: Link) -> str:
    digest = hashlib.sha256()
    symbols = min(max(_SAMPLES // link.samples, _MIN_SYMBOLS), _MAX_SYMBOLS)
    for fading, ebn0_db in _TRIALS:
        trial = Link(scheme, fading, 0, link.frame_symbols, weighted=False)
        try:
            errors, _ = trial.errors(ebn0_db, 0, -(-symbols // link.frame_symbols))
        except Exception:  # it need not cope with a channel that the user never asked for; the real run will tell
            continue
        digest.update(errors.astype(np.dtype("<i8")).tobytes())
    return digest.hexdigest()[:16]
