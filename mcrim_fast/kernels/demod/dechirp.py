"""The dechirp: the method and the tables that `dechirp_fftw`, `dechirp_vector` and `dechirp_fixed` share.

Dechirping at rate r and taking the N-point DFT is a correlation with that rate's chirp z:

    Y[r, k] = z[q] · c[q],   c[q] = Σ x[n] conj(z[n + q]) / √N,   k = r·q mod N.

c is DFT(DFT(x) · filter) at a power-of-two size M, so the first transform serves every rate. Where M is a little
short of the span of n + q, the few wrapped products are repaired. An engine leaves the lags in its own order: *slots*.
"""

from typing import NamedTuple

from mcrim_fast.support.arrays import AnyArray, Floats, Ints, Samples


class Correlation(NamedTuple):
    filters: AnyArray  # (rates, M), in the engine's order and precision
    repair_weights: AnyArray  # (rates, repairs): add weight · x[corners[corner]] to the slot
    repairs: Ints  # (repairs, 2): slot, corner; those of one slot stand together
    corners: Ints  # the samples that repairs need
    tags: Ints  # (rates, slots): the complement of the slot's index
    penalties: Floats  # (rates, slots): added to the power; -inf where the slot is not searched
    slots: Ints  # for each index, rate · slots + slot
    phases: Samples  # for each index, z[q]
