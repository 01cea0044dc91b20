"""The FFTW engine: one symbol at a time, with consecutive lags in the SIMD lanes. See `dechirp` for the method."""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.fftw import Plan, execute
from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, even_lanes, load, odd_lanes, splat, store, zip_high, zip_low
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.top_l import QUEUE, Selector, drain, offer, pool_lanes, report, reset
from mcrim_fast.kernels.vectors import STEP
from mcrim_fast.support.arrays import Indices, Samples


class _Buffers(NamedTuple):
    padded: Samples
    spectrum: Samples
    product: Samples
    lags: Samples


@inline
def _parts(samples: Samples, at: int) -> Any:
    """Return LANES samples as a vector of real parts and one of imaginary parts."""
    low, high = load(samples, at), load(samples, at + STEP)
    return even_lanes(low, high), odd_lanes(low, high)


@inline
def _multiply(a: Samples, b: Samples, out: Samples) -> None:
    for at in range(0, out.size, LANES):
        ar, ai = _parts(a, at)
        br, bi = _parts(b, at)
        real, imaginary = ar * br - ai * bi, ar * bi + ai * br
        store(out, at, zip_low(real, imaginary))
        store(out, at + STEP, zip_high(real, imaginary))


@stage
def _dechirp(
    samples: Samples,
    ready: Samples,
    tables: Correlation,
    plan: Plan,
    work: _Buffers,
    selector: Selector,
    indices: Indices,
    values: Samples,
) -> int:
    size = work.padded.size
    slots = tables.tags.shape[1]
    pitch = slots if values.shape[1] else 0  # unless Y is wanted, each rate's lags overwrite the last's
    undecided = 0
    for s in range(len(samples)):
        if plan.execute:
            for start in range(0, samples.shape[1], STEP):
                n = min(start, samples.shape[1] - STEP)
                store(work.padded, n, load(samples[s], n))
            execute(plan, work.padded, work.spectrum)
        threshold = reset(selector)
        queued = 0
        for rate in range(len(tables.filters)):
            lags = work.lags[rate * pitch : rate * pitch + size]
            if plan.execute:
                _multiply(work.spectrum, tables.filters[rate], work.product)
                execute(plan, work.product, lags)
            else:
                for q in range(slots):
                    lags[q] = ready[s, rate, q]
            for i in range(len(tables.repairs)):
                slot = tables.repairs[i, 0]
                corner = tables.corners[tables.repairs[i, 1]]
                lags[slot] += tables.repair_weights[rate, i] * samples[s, corner]
            if not selector.keep:
                continue
            for q in range(0, slots, LANES):
                real, imaginary = _parts(lags, q)
                power = real * real + (imaginary * imaginary + load(tables.penalties, rate * slots + q))
                queued = offer(selector, queued, threshold, power, load(tables.tags, rate * slots + q))
                if queued == QUEUE // 2:
                    threshold = drain(selector, queued)
                    queued = 0
        if selector.keep:
            drain(selector, queued)
            pool_lanes(selector)
            if not report(selector, 0, pitch == 0, indices[s]):
                undecided += 1
                continue
        for i in range(values.shape[1]):
            index = np.uintp(indices[s, i] if selector.keep else i)
            values[s, i] = work.lags[np.uintp(tables.slots[index])] * tables.phases[index]
    return undecided


@kernel
def dechirp_fftw(
    first: int,
    stop: int,
    samples: Samples,
    ready: Samples,
    tables: Correlation,
    plan: Plan,
    indices: Indices,
    values: Samples,
) -> int:
    """Dechirp each row of `samples`, with the outputs and the result of `dechirp_vector`.

    With a null plan no transform is made here, and `ready` holds the (symbols, rates, M) correlations.
    """
    size = tables.filters.shape[1]
    keep = indices.shape[1]
    kept = tables.tags.size if values.shape[1] else 0
    memory = np.empty(4 * size + kept, np.complex64)
    for n in range(0, size, STEP):
        store(memory, n, splat(np.float32(0)))
    work = _Buffers(
        padded=memory[:size],
        spectrum=memory[size : 2 * size],
        product=memory[2 * size : 3 * size],
        lags=memory[3 * size :],
    )
    ranked = (keep + 3) // 4 * 4 * LANES
    keys = np.empty(ranked + (QUEUE + 4) * LANES + keep, np.int64)
    selector = Selector(queue=keys[ranked:], ranking=keys[:ranked], keep=keep)
    return _dechirp(
        samples[first:stop], ready[first:stop], tables, plan, work, selector, indices[first:stop], values[first:stop]
    )
