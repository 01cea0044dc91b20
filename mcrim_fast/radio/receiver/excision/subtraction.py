"""Taking a burst's pieces off a block, rising or falling. Slopes are in cycles a sample²."""

import numpy as np
from scipy.special import erf

from mcrim_fast.dsp import filter_bank
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.piece_subtraction import blank_gaps, subtract_pieces
from mcrim_fast.radio.receiver.excision.bursts import Burst
from mcrim_fast.radio.receiver.excision.dechirped import Channel, Dechirped, window_starts
from mcrim_fast.support.arrays import Doubles, Samples

_RESPONSE_STEPS = 512  # in one cycle a sample: several to the deviation of the filter's edge
_NO_FILTER = np.ones((2, 3), np.complex64)


def filter_responses(slope: float) -> Samples:
    """Return the gain of the channel's filter for a chirp of this slope and for its mirror image, from 0 Hz up.

    The filter's edge is smoothed by a Gaussian. A chirp makes it ring, as if that Gaussian's variance were complex.
    """
    frequencies = np.arange(_RESPONSE_STEPS + 2) / _RESPONSE_STEPS
    width = np.sqrt(2 * filter_bank.EDGE_DEVIATION**2 - 1j * slope / np.pi)
    edge = filter_bank.EDGE
    gains = (erf((edge - frequencies) / width) + erf((edge + frequencies) / width)) / 2
    return np.array([gains, gains.conj()], np.complex64)


def subtract(block: Samples, burst: Burst, own_slopes: Doubles, channel: Channel) -> Samples:
    """Subtract in place, and return what was subtracted.

    It begins at the hits, and goes on in and beside each window that gave a piece.
    """
    before = block.copy()
    window_samples = channel.window_for(burst.slope)
    dechirped = Dechirped(block, burst.slope, window_samples, channel)
    responses = filter_responses(burst.slope) if channel.has_edge else _NO_FILTER
    level_ratio = thresholds.MAX_PIECE_RATIO * (1 + thresholds.FADING_WEIGHT * burst.spread)
    limits = burst.level / level_ratio, burst.level * level_ratio, thresholds.MIN_PIECE_SNR * burst.noise
    starts = window_starts(block.size, window_samples)
    is_due = dechirped.hits(starts, mirrored_too=True) >= 0
    # A sweep is one piece at a time. A second piece is another sender's; or, if its slope cannot tell, maybe ours.
    stray_bins = np.abs(own_slopes - burst.slope).min() * window_samples**2
    covered = np.zeros(block.size if stray_bins < thresholds.MIN_DISTINCT_BINS else 0, np.uint8)
    for _ in range(thresholds.MAX_PIECES):
        gave_piece = np.zeros(starts.size, bool)
        # Regions overlap, so a peak is out of date once a neighbour's piece is gone. Even and odd windows take turns.
        for parity in range(2):
            numbers = 2 * np.flatnonzero(is_due[parity::2]) + parity
            if numbers.size:
                due = starts[numbers]
                peaks = dechirped.peaks(due, mirrored_too=True).clip(0)  # digital silence has no peak
                gave_piece[numbers] = subtract_pieces(
                    block,
                    due,
                    burst.slope,
                    peaks,
                    dechirped.conjugates,
                    responses,
                    channel.flat_cycles,
                    limits,
                    own_slopes,
                    covered,
                )
        is_due = np.convolve(gave_piece, np.ones(3, bool), "same")
    blank_gaps(block, before)
    return before - block
