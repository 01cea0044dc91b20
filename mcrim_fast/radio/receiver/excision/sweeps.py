"""Linear sweeps: LoRa of any bandwidth and spreading factor, radars and jammers.

In the channel, a sweep is a row of *pieces* of one chirp. A piece ends where the sweep jumps, turns or leaves the
channel. Each is fitted and subtracted on its own, so only the slope must be known, and that is measured. Our own frames
are such pieces too: a *burst* of pieces is left alone if chirps of ours could have made it.

Slopes are in cycles a sample².
"""

from collections.abc import Sequence

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels import thresholds
from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.excision import subtraction
from mcrim_fast.radio.receiver.excision.bursts import Burst, find_bursts, measured_anew
from mcrim_fast.radio.receiver.excision.dechirped import Channel, Dechirped, window_starts
from mcrim_fast.radio.receiver.excision.own_chirps import OwnChirps
from mcrim_fast.radio.receiver.excision.slopes import SlopeSearch
from mcrim_fast.support.arrays import Samples


class SweepRemover:
    def __init__(self, modems: Sequence[Modem], block_chips: int, samples_per_chip: int, fourier: Fourier) -> None:
        self._channel = Channel(samples_per_chip, fourier)
        self._search = SlopeSearch(block_chips, samples_per_chip, fourier)
        self._own_chirps = OwnChirps(modems, self._channel)

    def remove(self, block: Samples, min_share: float) -> bool:
        """Remove any foreign sweeps in place, if the first has this share of the power. Return whether it did."""
        removed: list[tuple[Burst, Samples]] = []
        while len(removed) < thresholds.MAX_SWEEPS and (burst := self.find(block)):
            if not removed and burst.share < min_share:
                break
            wave = self._subtract(block, burst)
            if not wave.any():
                break
            removed.append((burst, wave))
        if len(removed) > 1:  # then each has disturbed the others' fit
            for burst, wave in removed * thresholds.SWEEP_REFITS:
                block += wave
                wave[:] = self._subtract(block, burst)
        return bool(removed)

    def find(self, block: Samples) -> Burst | None:
        """Return the clearest sweep that is not ours."""
        for slope in self._search.find(block):
            window_samples = self._channel.window_for(slope)
            starts = window_starts(block.size, window_samples, thresholds.MAX_TRIED_WINDOWS)
            for rough in find_bursts(Dechirped(block, slope, window_samples, self._channel), starts):
                burst = self._refined(block, rough, slope)
                if burst is not None and not self._own_chirps.could_make(block, burst):
                    return burst
        return None

    def _refined(self, block: Samples, rough: Burst, slope: float) -> Burst | None:
        """Return the burst, found at this slope, once its own slope has settled. Return None if it is no sweep."""
        burst: Burst | None = rough
        for _ in range(thresholds.MAX_SLOPE_ROUNDS):
            if burst is None or not burst.is_clear or abs(burst.slope) < self._search.min_slope:
                return None
            if burst.misfit(slope) < thresholds.SLOPE_TOLERANCE_SHARE:
                return self._in_long_windows(block, burst) if burst.is_sweep else None
            slope = burst.slope
            burst = measured_anew(block, burst, burst.window_samples, self._channel)
        return None

    def _in_long_windows(self, block: Samples, burst: Burst) -> Burst:
        """Return a slow sweep as longer windows show it, which tell its slope far more exactly."""
        window_samples = self._channel.window_for(burst.slope, thresholds.LONG_WINDOW_SAMPLES)
        if window_samples <= thresholds.MAX_WINDOW_SAMPLES:
            return burst
        longer = measured_anew(block, burst, window_samples, self._channel)
        return longer if longer is not None and longer.is_sweep else burst

    def _subtract(self, block: Samples, burst: Burst) -> Samples:
        """Subtract in place, and return what was subtracted."""
        for _ in range(thresholds.TRIMMED_SLOPE_ROUNDS):
            burst = measured_anew(block, burst, burst.window_samples, self._channel, trims=True) or burst
        return subtraction.subtract(block, burst, self._own_chirps.rival_slopes(burst), self._channel)
