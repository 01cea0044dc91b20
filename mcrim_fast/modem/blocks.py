"""Cutting a batch of symbols into blocks, so that working memory stays flat."""

from collections.abc import Iterator

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.modem.core import Core
from mcrim_fast.modem.engines import counting_from
from mcrim_fast.support.arrays import AnyArray, Indices, is_ready

_BLOCK_SAMPLES = 1 << 22  # for each thread: 32 MiB of complex64
_CONVERTED_SAMPLES = 1 << 17  # few enough to be still in the cache when the kernel reads them
_SAMPLES_PER_TONE = 32  # a symbol counts as at least this long, since its working memory also grows with its tones


def cut(core: Core, symbols: int, converting: bool = False) -> Iterator[slice]:
    """Return the blocks of a batch. They are smaller if the caller is `converting` each to complex64."""
    block_samples = _CONVERTED_SAMPLES if converting else _BLOCK_SAMPLES
    symbol_samples = max(core.samples, _SAMPLES_PER_TONE * core.mapping.tones)
    grains = max(1, block_samples // (symbol_samples * threads.GRAIN))
    step = grains * threads.GRAIN * threads.available()
    return (slice(start, start + step) for start in range(0, symbols, step))


def of_samples(core: Core, rows: AnyArray) -> Iterator[slice]:
    """Return the blocks of these (symbols, samples), to suit their type and layout."""
    return cut(core, len(rows), converting=not is_ready(rows, np.complex64))


def detected(core: Core, rows: AnyArray) -> Iterator[tuple[slice, Indices]]:
    """Yields each block with its detected indices."""
    for block in of_samples(core, rows):
        with counting_from(block.start):
            indices = core.detect(rows[block])
        yield block, indices
