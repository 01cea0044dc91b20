"""The true gains for a scheme with `needs_gains`, measured by sending other symbols through the same channel draw.

Gains that were fitted to the sent symbols themselves would give their bits away.
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from mcrim_fast.channel import chain
from mcrim_fast.channel.effects import Effect
from mcrim_fast.support.arrays import Bytes, Samples

_PROBE_SAMPLES = 64  # over which each gain is measured, so that delayed paths average out


def measure_gains(
    effects: Sequence[Effect],
    modulate: Callable[[Bytes], Samples],
    bits_shape: tuple[int, ...],
    samples_per_symbol: int,
    rng: np.random.Generator,
) -> Samples:
    """Return the (frames, symbols) gains that `chain.through` will apply, if it is given `rng` next.

    `modulate` turns bits of `bits_shape` into (frames, symbols, samples). The probe's bits come from a child of `rng`,
    so no number is taken from `rng` itself.
    """
    repeats = -(-_PROBE_SAMPLES // samples_per_symbol)
    probe_bits = rng.spawn(1)[0].integers(0, 2, (repeats, *bits_shape), np.uint8)
    estimates = [_gains_of(modulate(bits), effects, rng) for bits in probe_bits]
    return np.asarray(np.mean(estimates, axis=0))


def _gains_of(probe: Samples, effects: Sequence[Effect], rng: np.random.Generator) -> Samples:
    """The probe is sent with both signs, so that whatever the effects add to it cancels."""
    rows = probe.reshape(len(probe), -1)
    positive = chain.through(effects, rows.copy(), copy.deepcopy(rng))
    negative = chain.through(effects, -rows, copy.deepcopy(rng))
    received = (positive - negative).reshape(probe.shape)
    energies = np.vecdot(probe, probe).real
    return np.asarray(np.vecdot(probe, received) / (2 * energies + 1e-30))
