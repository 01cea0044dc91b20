"""Reed-Solomon over GF(256) = GF(2)[x] / (x⁸ + x⁴ + x³ + x² + 1), with roots α⁰, α¹, ... for α = x.

A codeword's first byte is its highest coefficient. Other polynomials here have their lowest first.
"""

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.support.arrays import Bytes, Indices, Words

_FIELD_POLYNOMIAL = 0x11D
_LOG_OF_ZERO = 510  # above the sum of any two true logs


def _powers_of_alpha() -> Indices:
    """Return two periods of α's powers, so that a sum of two logs needs no reduction."""
    powers = np.ones(_LOG_OF_ZERO, np.int64)
    for exponent in range(1, powers.size):
        doubled = powers[exponent - 1] << 1
        powers[exponent] = doubled ^ _FIELD_POLYNOMIAL if doubled > 255 else doubled
    return powers


_POWERS = _powers_of_alpha()
_LOGS = np.concatenate([[_LOG_OF_ZERO], np.argsort(_POWERS[:255])]).astype(np.int16)
_PRODUCTS = np.pad(_POWERS, (0, _LOG_OF_ZERO + 1)).astype(np.uint8)  # by the sum of two logs; 0 if a factor is 0


@inline
def _times(a: int, b: int) -> int:
    return int(_PRODUCTS[np.uintp(_LOGS[np.uintp(a)] + _LOGS[np.uintp(b)])])


@inline
def _inverse(a: int) -> int:
    return int(_POWERS[255 - _LOGS[a] % 255])


@allocating
def add_parity(block: Bytes, words: int, parity: int) -> None:
    """Write the last `parity` bytes of each codeword. Byte i belongs to codeword i mod `words`."""
    generator = np.zeros(parity + 1, np.int64)  # Π (x - αⁱ), with its highest coefficient first
    generator[0] = 1
    for root in range(parity):
        for i in range(root + 1, 0, -1):
            generator[i] ^= _times(generator[i - 1], _POWERS[root])
    for first in range(words):
        size = (block.size - first + words - 1) // words
        remainder = np.zeros(parity + 1, np.int64)  # highest first too; the last stays 0
        for n in range(size - parity):
            feedback = block[first + n * words] ^ remainder[0]
            for i in range(parity):
                remainder[i] = remainder[i + 1] ^ _times(feedback, generator[i + 1])
        for i in range(parity):
            block[first + (size - parity + i) * words] = remainder[i]


@stage
def _evaluate(polynomial: Indices, degree: int, step: int, x: int) -> int:
    """Return Σ polynomial[degree - step·i]·x^(degree // step - i), by Horner's rule."""
    total = 0
    for i in range(degree, -1, -step):
        total = _times(total, x) ^ polynomial[i]
    return total


@inline
def _coefficient(a: Indices, b: Indices, degree: int) -> int:
    """Return one coefficient of the product of two polynomials."""
    total = 0
    for i in range(degree + 1):
        total ^= _times(a[i], b[degree - i])
    return total


@stage
def _locate(syndromes: Indices, erasures: int, locator: Indices, spare: Indices) -> int:
    """Extend the erasures' locator to that of all wrong bytes, by Berlekamp-Massey. Return its degree."""
    parity = locator.size - 1
    degree = erasures
    for i in range(parity + 1):
        spare[i] = locator[i]
    for step in range(erasures, parity):
        discrepancy = _coefficient(locator, syndromes, step)
        grows = discrepancy != 0 and 2 * degree <= step + erasures
        for i in range(parity, -1, -1):
            old = locator[i]
            shifted = spare[i - 1] if i else 0
            locator[i] = old ^ _times(discrepancy, shifted)
            spare[i] = _times(old, _inverse(discrepancy)) if grows else shifted
        if grows:
            degree = step + 1 + erasures - degree
    return degree


@stage
def _correct(word: Bytes, erased: Bytes, syndromes: Indices, locator: Indices, spare: Indices) -> bool:
    """Repair one codeword in place. `syndromes` must start as 0, and `locator` as the polynomial 1."""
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
        if _evaluate(locator, degree, 1, root) == 0:
            # Forney's formula. In GF(2⁸) only the odd terms have a derivative.
            top_odd_degree = degree - 1 + degree % 2
            derivative = _evaluate(locator, top_odd_degree, 2, _times(root, root))
            evaluator = _evaluate(spare, degree - 1, 1, root)
            word[n] ^= _times(evaluator, _inverse(_times(derivative, root)))
            found += 1
    return found == degree


@kernel
def correct(block: Bytes, erased: Bytes, words: int, parity: int) -> bool:
    """Repair errors and erasures in place. Return False if that fails. Byte i belongs to codeword i mod `words`."""
    for first in range(words):
        work = np.zeros((3, parity + 1), np.int64)
        syndromes = work[0]
        locator = work[1]
        spare = work[2]
        locator[0] = 1
        if not _correct(block[first::words], erased[first::words], syndromes, locator, spare):
            return False
    return True


@kernel
def check_bits(erased: Bytes, words: int, parity: int, out: Words) -> None:
    """Write, for each bit of a block, what it adds to up to 64 bits of checks that ignore the erased bytes.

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
                left -= 1
        for bit in range(8):
            term = _times(factor, 128 >> bit)
            checks = 0
            for i in range(min(left, 8)):
                place = (i + word * (8 // words)) % 8  # the codewords start at different bytes of the checks
                checks ^= term << (8 * place)
                term = _times(term, root)
            out[8 * byte + bit] = checks
