"""The sync estimate: where a frame lies in time and frequency."""

from typing import NamedTuple

from mcrim_fast.jit.options import inline, stage


class SyncEstimate(NamedTuple):
    """One sender's timing and carrier. Samples are those of the working rate, counted from the stream's start."""

    start_samples: float  # the centre of the first chip
    clock_ratio: float  # the length of the sender's chip over that of ours
    cfo_per_sample: float  # the carrier frequency offset, in cycles; its phase is 0 at the start
    drift_bins: float = 0.0  # by which that offset grows each symbol, as when a crystal warms up


SyncFields = tuple[float, float, float, float]  # kernels return this, since they may not return named tuples


class Timing(NamedTuple):
    symbol_chips: int
    samples_per_chip: int


@inline
def fields_of(sync: SyncEstimate) -> SyncFields:
    return sync.start_samples, sync.clock_ratio, sync.cfo_per_sample, sync.drift_bins


@stage
def advanced(sync: SyncEstimate, symbols: float, timing: Timing) -> SyncEstimate:
    """Return the estimate for a start that lies so many symbols later."""
    symbol_samples = timing.symbol_chips * timing.samples_per_chip
    start_samples = sync.start_samples + symbols * symbol_samples * sync.clock_ratio
    cfo_per_sample = sync.cfo_per_sample + sync.drift_bins * symbols / symbol_samples
    return SyncEstimate(start_samples, sync.clock_ratio, cfo_per_sample, sync.drift_bins)
