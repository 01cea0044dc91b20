"""The LDPC frame of docs/frame.md, in Python integers; and its decoders, which add up every case."""

import binascii
import functools
import itertools
import math
import operator
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mcrim_fast.reference.frame import whitening_bits
from mcrim_fast.reference.modem import Array, Modem

HEADER_NUMBERS = 260 * 71 * 4
_POLYNOMIALS = (0x3, 0x7, 0xB, 0x13, 0x25, 0x43, 0x89, 0x11D, 0x211, 0x409, 0x805, 0x1053, 0x201B)

Check = list[tuple[int, int]]  # each letter's place in the word, and its weight


def mix(n: int) -> int:
    z = (n + 1) * 0x9E3779B97F4A7C15 % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def _sum(terms: Iterable[int]) -> int:
    return functools.reduce(operator.xor, terms, 0)


def times(a: int, b: int, bits: int) -> int:
    product = _sum(a << bit for bit in range(bits) if b >> bit & 1)
    for bit in reversed(range(bits)):
        if product >> bits + bit & 1:
            product ^= _POLYNOMIALS[bits - 1] << bit
    return product


def _distances(letter: int, members: list[set[int]]) -> list[float]:
    """Return each check's distance from a letter, which is 0 for the checks that hold it."""
    distances = [math.inf] * len(members)
    letters = {letter}
    for distance in itertools.count():
        reached = [c for c, held in enumerate(members) if distances[c] == math.inf and held & letters]
        if not reached:
            break
        for c in reached:
            distances[c] = distance
            letters |= members[c]
    return distances


def checks_of(bits: int, data_letters: int, count: int) -> list[Check]:
    members = [{data_letters + c, data_letters + max(c - 1, 0)} for c in range(count)]
    loads = [0] * count
    edge_numbers = itertools.count()
    for letter in range(data_letters):
        for _ in range(min(3 if bits <= 5 or letter % 4 == 0 else 2, count)):
            first = mix(next(edge_numbers)) % count
            distances = _distances(letter, members)
            ranks = [(loads[c], -distances[c], (c - first) % count, c) for c in range(count) if distances[c] > 0]
            chosen = min(ranks)[-1]
            members[chosen].add(letter)
            loads[chosen] += 1
    weights = (1 + mix(edge) % (2**bits - 1) for edge in itertools.count())
    checks = [[(letter, next(weights)) for letter in sorted(held)] for held in members]
    return [[*check[:-1], (check[-1][0], 1)] for check in checks]


def with_parity(data: list[int], checks: list[Check], bits: int) -> list[int]:
    word = list(data)
    for check in checks:
        word.append(_sum(times(word[letter], weight, bits) for letter, weight in check[:-1]))
    return word


def beliefs_after(sweeps: int, likelihoods: Array, checks: list[Check], bits: int) -> Array:
    """Run belief propagation, forwards and backwards in turn. Each message is a plain convolution under XOR."""
    values = np.arange(2**bits)
    beliefs = np.array(likelihoods, float)
    messages = [np.ones((len(check), values.size)) for check in checks]
    for sweep in range(sweeps):
        for check, sent in list(zip(checks, messages, strict=True))[:: -1 if sweep % 2 else 1]:
            places = [letter for letter, _ in check]
            products = np.array([[times(value, weight, bits) for value in values.tolist()] for _, weight in check])
            incoming = beliefs[places] / sent
            incoming /= incoming.sum(axis=1, keepdims=True)
            terms = np.take_along_axis(incoming, products.argsort(), axis=1)
            for i in range(len(check)):
                of_sum = (values == 0).astype(float)
                for term in np.delete(terms, i, axis=0):
                    of_sum = term[values[:, None] ^ values] @ of_sum
                sent[i] = of_sum[products[i]]
            beliefs[places] = incoming * sent
    return np.asarray(beliefs / beliefs.sum(axis=1, keepdims=True))


def header_letters(number: int, bits: int, count: int) -> list[int]:
    code = (number + (mix(number) << 17)) % 2**64
    return [code >> bits * (n % (64 // bits)) & 2**bits - 1 for n in range(count)]


def likeliest_header(likelihoods: Array, bits: int) -> tuple[int, float]:
    """Return the likeliest number, and its log-odds against all others and against letters drawn at random."""
    count = len(likelihoods)
    words = np.array([header_letters(number, bits, count) for number in range(HEADER_NUMBERS)])
    scores = np.log(likelihoods.astype(float))[np.arange(count), words].sum(axis=1)
    of_no_header = np.log(likelihoods.mean(axis=1, dtype=float)).sum() + math.log(HEADER_NUMBERS)
    best = int(scores.argmax())
    return best, float(scores[best] - np.logaddexp.reduce([of_no_header, *np.delete(scores, best)]))


class Sections(NamedTuple):
    starts: Array
    bits: int  # of a letter


def sections_of(modem: Modem) -> Sections:
    size = modem.rates * modem.bins // modem.tones
    return Sections(size * np.arange(modem.tones), min(int(math.log2(size)), 13))


def indices_of(modem: Modem, content: bytes, flags: int, sequence: int, rate_percent: int) -> Array:
    """Return the (symbols, L) indices of the header and the body. `flags` are the top two bits of its first byte."""
    starts, bits = sections_of(modem)
    sequence_class = sum(sequence >= limit for limit in (2**6, 2**14, 2**22))
    number = len(content) + 260 * (rate_percent - 25 + 71 * sequence_class)
    header = header_letters(number, bits, modem.tones * math.ceil(48 / (modem.tones * bits)))
    body = bytes([flags + sequence % 64]) + (sequence // 64).to_bytes((0, 1, 2, 4)[sequence_class]) + content
    body += binascii.crc32(bytes([3]) + number.to_bytes(3) + body).to_bytes(4)
    nearest = math.floor(Fraction(800 * (len(content) + 5), rate_percent * modem.tones * bits) + Fraction(1, 2))
    fewest = math.ceil((math.ceil(8 * (len(content) + 9) / bits) + math.ceil(16 / bits)) / modem.tones)
    data_bits = bits * math.ceil(8 * len(body) / bits)
    whitened = np.unpackbits(np.frombuffer(body, np.uint8), count=data_bits) ^ whitening_bits(data_bits)
    data = [int("".join(map(str, row)), 2) for row in whitened.reshape(-1, bits)]
    word = with_parity(data, checks_of(bits, len(data), max(nearest, fewest) * modem.tones - len(data)), bits)
    return np.asarray(np.reshape(header + word, (-1, modem.tones)) + starts)
