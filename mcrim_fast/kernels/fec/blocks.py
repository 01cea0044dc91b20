"""Coding a message into a block's symbols, and back: Reed-Solomon, whitening and ranking, in one call."""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import kernel
from mcrim_fast.kernels.fec import reed_solomon
from mcrim_fast.kernels.mapping import unranking
from mcrim_fast.kernels.mapping.unranking import Binomials
from mcrim_fast.support.arrays import Bytes, Indices


class Code(NamedTuple):
    whitening: Bytes  # as long as the block's whole symbols
    coded_bytes: int  # of the message and its parity
    words: int  # codewords, interleaved byte by byte
    parity: int  # bytes in each codeword
    binomials: Binomials


@kernel
def encode(message: Bytes, code: Code, out: Indices) -> None:
    """Write the index sets of the symbols that carry this message."""
    block = np.empty_like(code.whitening)
    for n in range(block.size):
        block[n] = message[n] if n < message.size else 0
    reed_solomon.add_parity(block[: code.coded_bytes], code.words, code.parity)
    for n in range(block.size):
        block[n] ^= code.whitening[n]
    unranking.unrank(0, len(out), block, code.binomials, out)


@kernel
def decode(indices: Indices, erased: Bytes, code: Code, out: Bytes) -> bool:
    """Write the bytes of these symbols, and repair them unless `erased` is empty. Return False if the repair fails."""
    unranking.rank(0, len(indices), indices, code.binomials, out)
    for n in range(out.size):
        out[n] ^= code.whitening[n]
    if erased.size == 0:
        return True
    return reed_solomon.correct(out[: erased.size], erased, code.words, code.parity)
