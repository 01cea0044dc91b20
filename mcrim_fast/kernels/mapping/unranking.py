"""Unranking, from packed bits to index sets, and ranking: rank = C(s[0], 1) + C(s[1], 2) + ... + C(s[L-1], L).

A rank is an array of 64-bit words, lowest first. Bits are packed eight to a byte, first bit most significant.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import one_if
from mcrim_fast.support.arrays import Bytes, Indices, Words

_BATCH_SYMBOLS = 64  # searched side by side, to hide the latency of each probe
_ZERO = np.uint64(0)
_ONE = np.uint64(1)


class Binomials(NamedTuple):
    table: Words  # [i, c] is C(c, i + 1), modulo the words' range: (tones, indices, words)
    ceilings: Indices  # [i] is the largest c with C(c, i + 1) < 2**bits
    bits: int


@inline
def _add(a: Words, b: Words, out: Words) -> Any:
    """Add two numbers of several words into `out`. Return the carry."""
    carry = _ZERO
    for word in range(out.size):
        partial = a[word] + carry
        total = partial + b[word]
        carry = np.uint64((partial < carry) | (total < partial))
        out[word] = total
    return carry


@inline
def _subtract_from(a: Words, b: Words) -> None:
    borrow = _ZERO
    for word in range(a.size):
        taken = b[word] + borrow
        borrow = np.uint64((taken < borrow) | (a[word] < taken))
        a[word] -= taken


@inline
def _less_or_equal(a: Words, b: Words) -> Any:
    word = a.size - 1
    while word > 0 and a[word] == b[word]:
        word -= 1
    return a[word] <= b[word]


@inline
def _low_bits(value: Any, count: int) -> Any:
    return value & (~_ZERO >> np.uint64(64 - count))


@kernel
def fill_binomials(binomials: Binomials) -> None:
    """Fill a zeroed table by Pascal's rule, and find its ceilings."""
    table, ceilings, bits = binomials
    for c in range(table.shape[1]):
        table[0, c, 0] = c
    ceilings[0] = min(table.shape[1], 1 << min(bits, 62)) - 1
    for i in range(1, len(table)):
        ceilings[i] = 0
        for c in range(1, table.shape[1]):
            carry = _add(table[i, c - 1], table[i - 1, c - 1], table[i, c])
            top_word = table[i, c, -1]
            top_bits = (bits - 1) % 64 + 1
            fits = carry == 0 and top_word == _low_bits(top_word, top_bits)
            # An entry may only seem to fit if one of its two terms has already wrapped around.
            terms_fit = ceilings[i] == c - 1 and c - 1 <= ceilings[i - 1]
            if fits and terms_fit:
                ceilings[i] = c


@inline
def read_bits(packed: Bytes, position: int, count: int) -> Any:
    """Return 1 to 64 bits from bit `position` on. Bits past the end are zeros."""
    at = np.uintp(position >> 3)
    skip = np.uint64(position & 7)
    head = _ZERO  # eight bytes
    tail = _ZERO  # the ninth
    if (position >> 3) + 9 <= packed.size:
        for byte in range(8):
            head |= np.uint64(packed[at + np.uintp(byte)]) << np.uint64(56 - 8 * byte)
        tail = np.uint64(packed[at + np.uintp(8)])
    else:
        for byte in range(packed.size - (position >> 3)):
            head |= np.uint64(packed[at + np.uintp(byte)]) << np.uint64(56 - 8 * byte)
    aligned = (head << skip) | ((tail << skip) >> np.uint64(8))
    return aligned >> np.uint64(64 - count)


@inline
def _write_bits(packed: Bytes, position: int, pending: Any, value: Any, count: int) -> Any:
    """Append the low 1 to 64 bits of `value`. `pending` holds the position % 64 bits not yet stored, at its top."""
    used = position & 63
    aligned = value << np.uint64(64 - count)
    pending |= aligned >> np.uint64(used)
    if used + count < 64:
        return pending
    at = np.uintp((position >> 6) << 3)
    for byte in range(8):
        packed[at + np.uintp(byte)] = pending >> np.uint64(56 - 8 * byte)
    return (aligned << np.uint64(63 - used)) << _ONE  # in two steps, since a shift by 64 is undefined


@stage
def _unrank_narrow(ranks: Words, found: Words, binomials: Binomials, out: Indices) -> None:
    """Unrank ranks of one word, by a binary search without branches that takes each step for the whole batch."""
    for i in range(out.shape[1] - 1, 0, -1):
        column = binomials.table[i]
        span = binomials.ceilings[i] + 1
        for s in range(len(out)):
            found[s] = 0
        while span > 1:
            half = np.uint64(span >> 1)
            for s in range(len(out)):
                fits = column[found[s] + half, 0] <= ranks[s]
                found[s] += half * np.uint64(fits)
            span -= span >> 1
        for s in range(len(out)):
            out[s, i] = found[s]
            ranks[s] -= column[found[s], 0]
    for s in range(len(out)):
        out[s, 0] = ranks[s]


@stage
def _unrank_wide(rank: Words, binomials: Binomials, out: Indices) -> None:
    """Unrank one rank of several words, which this uses up."""
    for i in range(out.size - 1, -1, -1):
        low = 0
        span = binomials.ceilings[i] + 1
        while span > 1:
            half = span >> 1
            fits = _less_or_equal(binomials.table[i, low + half], rank)
            low += half * one_if(fits)  # a branch would mispredict
            span -= half
        out[i] = low
        _subtract_from(rank, binomials.table[i, low])


@kernel
def unrank(first: int, stop: int, packed: Bytes, binomials: Binomials, out: Indices) -> int:
    """Write the ascending index set of each symbol."""
    bits = binomials.bits
    words = binomials.table.shape[2]
    if words == 1:
        ranks = np.empty(_BATCH_SYMBOLS, np.uint64)
        found = np.empty(_BATCH_SYMBOLS, np.uint64)
        for start in range(first, stop, _BATCH_SYMBOLS):
            count = min(_BATCH_SYMBOLS, stop - start)
            for s in range(count):
                ranks[s] = read_bits(packed, (start + s) * bits, bits)
            _unrank_narrow(ranks, found, binomials, out[start : start + count])
        return 0
    rank = np.empty(words, np.uint64)
    for s in range(first, stop):
        for word in range(words):
            count = min(64, bits - 64 * word)
            rank[word] = read_bits(packed, (s + 1) * bits - 64 * word - count, count)
        _unrank_wide(rank, binomials, out[s])
    return 0


@inline
def rank_of(indices: Indices, binomials: Binomials, total: Words) -> None:
    """Write the rank of one ascending set to `total`."""
    if total.size == 1:
        narrow = _ZERO
        for i in range(indices.size):
            narrow += binomials.table[i, np.uintp(indices[i]), 0]
        total[0] = narrow
        return
    for word in range(total.size):
        total[word] = 0
    for i in range(indices.size):
        _add(total, binomials.table[i, indices[i]], total)


@stage
def _rank_into(indices: Indices, binomials: Binomials, total: Words, packed: Bytes) -> None:
    bits = binomials.bits
    position = 0
    pending = _ZERO
    for s in range(len(indices)):
        rank_of(indices[s], binomials, total)
        for word in range(total.size - 1, -1, -1):
            count = min(64, bits - 64 * word)
            pending = _write_bits(packed, position, pending, total[word], count)
            position += count
    pending_bytes = ((position & 63) + 7) >> 3
    at = (position >> 6) << 3
    for byte in range(pending_bytes):
        packed[at + byte] = pending >> np.uint64(56 - 8 * byte)


@kernel
def rank(first: int, stop: int, indices: Indices, binomials: Binomials, packed: Bytes) -> int:
    """Pack the low `bits` bits of each ascending set's rank. `first` is a multiple of 8."""
    total = np.empty(binomials.table.shape[2], np.uint64)
    _rank_into(indices[first:stop], binomials, total, packed[first * binomials.bits // 8 :])
    return 0


@kernel
def all_ascending(indices: Indices, limit: int) -> bool:
    """Return whether every row rises strictly within 0..limit-1."""
    faults = False
    for s in range(len(indices)):
        previous = -1
        for i in range(indices.shape[1]):
            faults |= indices[s, i] <= previous
            previous = indices[s, i]
        faults |= previous >= limit
    return not faults
