"""Reed-Solomon over GF(256) = GF(2)[x] / (x⁸ + x⁴ + x³ + x² + 1), with roots α⁰, α¹, ... for α = x.

A codeword's first byte is its highest coefficient. Other polynomials here have their lowest first.
"""

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.support.arrays import Bytes, Indices, Words

_POWERS = np.ones(510, np.int64)
for _exponent in range(1, _POWERS.size):
    _POWERS[_exponent] = (_POWERS[_exponent - 1] << 1) ^ (0x11D * (_POWERS[_exponent - 1] >> 7))
_LOGS = np.concatenate([[510], np.argsort(_POWERS[:255])]).astype(np.int16)
_PRODUCTS = np.pad(_POWERS, (0, 511)).astype(np.uint8)  # by the sum of two logs, of which 0 has the largest


@inline
def _times(a: int, b: int) -> int:
    return int(_PRODUCTS[np.uintp(_LOGS[np.uintp(a)] + _LOGS[np.uintp(b)])])


@inline
def _inverse(a: int) -> int:
    return int(_POWERS[255 - _LOGS[a] % 255])


@stage
def _value(polynomial: Indices, degree: int, step: int, x: int) -> int:
    """Σ polynomial[degree - step·i]·x^(degree // step - i), by Horner's rule."""
    total = 0
    for i in range(degree, -1, -step):
        total = _times(total, x) ^ polynomial[i]
    return total


@inline
def _coefficient(a: Indices, b: Indices, degree: int) -> int:
    """One coefficient of a product."""
    total = 0
    for i in range(degree + 1):
        total ^= _times(a[i], b[degree - i])
    return total


@stage
def _locate(syndromes: Indices, erasures: int, locator: Indices, spare: Indices) -> int:
    """Berlekamp-Massey, from the erasures' locator to that of all wrong bytes; returns its degree."""
    parity = locator.size - 1
    degree = erasures
    for i in range(parity + 1):
        spare[i] = locator[i]
    for step in range(erasures, parity):
        miss = _coefficient(locator, syndromes, step)
        grows = miss != 0 and 2 * degree <= step + erasures
        for i in range(parity, -1, -1):
            old = locator[i]
            shifted = spare[i - 1] if i else 0
            locator[i] = old ^ _times(miss, shifted)
            spare[i] = _times(old, _inverse(miss)) if grows else shifted
        if grows:
            degree = step + 1 + erasures - degree
    return degree


@stage
def _correct(word: Bytes, erased: Bytes, syndromes: Indices, locator: Indices, spare: Indices) -> bool:
    parity = locator.size - 1
    erasures = 0
    for n in range(word.size):
        for i in range(parity):
            syndromes[i] = _times(syndromes[i], _POWERS[i]) ^ word[n]
        if erased[n]:
            erasures += 1
            for i in range(parity, 0, -1):
                locator[i] ^= _times(locator[i - 1], _POWERS[word.size - 1 - n])
    degree = _locate(syndromes, erasures, locator, spare)
    if 2 * degree - erasures > parity:
        return False
    for i in range(degree):
        spare[i] = _coefficient(locator, syndromes, i)
    found = 0
    for n in range(word.size):
        root = _POWERS[256 - word.size + n]
        if _value(locator, degree, 1, root) == 0:
            slope = _value(locator, degree - 1 + degree % 2, 2, _times(root, root))
            word[n] ^= _times(_value(spare, degree - 1, 1, root), _inverse(_times(slope, root)))  # Forney
            found += 1
    return found == degree


@kernel
def correct(block: Bytes, erased: Bytes, words: int, parity: int) -> bool:
    """Repair errors and erasures in place; False if that fails. Byte i belongs to codeword i mod `words`."""
    for first in range(words):
        work = np.zeros((3, parity + 1), np.int64)
        work[1, 0] = 1
        if not _correct(block[first::words], erased[first::words], work[0], work[1], work[2]):
            return False
    return True


@kernel
def check_bits(erased: Bytes, words: int, parity: int, out: Words) -> None:
    """For each bit of a block, what it adds to up to 64 bits of checks that ignore the erased bytes.

    These are Forney's syndromes. They are linear in the bits, and 0 for every word that the erasures can repair.
    """
    for byte in range(erased.size):
        word = byte % words
        size = (erased.size - word + words - 1) // words
        root = _POWERS[size - 1 - byte // words]
        factor = 1
        left = parity
        for other in range(size):
            if erased[word + other * words]:
                factor = _times(factor, root ^ _POWERS[size - 1 - other])
                left = left - 1
        for bit in range(8):
            term = _times(factor, 128 >> bit)
            checks = 0
            for i in range(min(left, 8)):
                term, checks = _times(term, root), checks ^ term << 8 * ((i + word * (8 // words)) % 8)
            out[8 * byte + bit] = checks
