"""What all our modems share: bits choose indices, and each index is a tone. Work goes block by block."""

import functools
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast import checks, tables
from mcrim_fast.arrays import AnyArray, Bytes, Indices, Samples, is_ready, read_only
from mcrim_fast.engines import Dechirper, NotFiniteError
from mcrim_fast.jit import threads
from mcrim_fast.kernels.combinadic import all_ascending
from mcrim_fast.kernels.synthesis import Tones, synthesize

_BLOCK_SAMPLES = 1 << 22  # for each thread
_CONVERTED_SAMPLES = 1 << 17  # few enough to be still in the cache when the kernel reads them


class Mapping(Protocol):
    count: int
    tones: int
    bits: int

    def unrank(self, packed: Bytes, symbols: int) -> Indices: ...
    def rank(self, indices: Indices) -> Bytes: ...


class ToneModem:
    """A subclass gives its constructor's arguments, its mapping and its chirps. Instances never change."""

    def __init__(self, parameters: dict[str, Any], mapping: Mapping, period: int, samples: int) -> None:
        self._parameters, self._mapping, self._period, self._samples = parameters, mapping, period, samples
        self._bins = 1 << parameters["sf"]
        self._amplitude = (period * mapping.tones) ** -0.5

    def _chirps(self) -> tables.ChirpSet:
        raise NotImplementedError

    @functools.cached_property
    def _chirp_set(self) -> tables.ChirpSet:
        return self._chirps()

    @functools.cached_property
    def _tones(self) -> Tones:
        return tables.tones(self._chirp_set)

    @functools.cached_property
    def _all_bins(self) -> Dechirper:
        return Dechirper(self._chirp_set, self._mapping.count, self._parameters.get("engine", "auto"))

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that build an equal modem."""
        return dict(self._parameters)

    @property
    def sf(self) -> int:
        return int(self._parameters["sf"])

    @property
    def tones(self) -> int:
        return self._mapping.tones

    @property
    def bits_per_symbol(self) -> int:
        return self._mapping.bits

    @property
    def samples_per_symbol(self) -> int:
        return self._samples

    @property
    def symbol_energy(self) -> float:
        """Es: 1, less the share that `truncate` cuts off."""
        return self._samples / self._period

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._parameters.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(type(self), **self._parameters), ()

    def modulate(self, bits: ArrayLike) -> Samples:
        """0/1 values, whole symbols, first bit most significant -> 1-D complex64."""
        rows = self._bit_rows(bits)
        out = np.empty((len(rows), self._samples), np.complex64)
        for block in self._blocks(len(rows)):
            self._synthesize_block(self._encode_block(rows, block), out[block])
        return out.reshape(-1)

    def demodulate(self, iq: ArrayLike) -> Bytes:
        """Whole symbols, 1-D or (symbols, samples_per_symbol) -> 1-D uint8 bits. NaN or infinity is a ValueError."""
        rows = self._sample_rows(iq)
        out = np.empty((len(rows), self.bits_per_symbol), np.uint8)
        for block in self._blocks(len(rows), not is_ready(rows, np.complex64)):
            out[block] = self._decode_block(self._detect_part(rows, block))
        return out.reshape(-1)

    def modulate_bytes(self, data: bytes | bytearray | memoryview | Bytes) -> Samples:
        """As `modulate`; zero bits fill the last symbol."""
        packed, bits = checks.octets("data", data), self.bits_per_symbol
        out = np.empty((-(-8 * packed.size // bits), self._samples), np.complex64)
        for block in self._blocks(len(out)):
            self._synthesize_block(self._mapping.unrank(packed[block.start * bits // 8 :], len(out[block])), out[block])
        return out.reshape(-1)

    def demodulate_bytes(self, iq: ArrayLike, size: int | None = None) -> bytes:
        """As `demodulate`: the first `size` bytes, or all whole bytes."""
        rows = self._sample_rows(iq)
        held = len(rows) * self.bits_per_symbol // 8
        size = held if size is None else checks.integer("size", size, 0, held, "the bytes that iq holds")
        parts = [
            self._mapping.rank(self._detect_part(rows, block)).data
            for block in self._blocks(len(rows), not is_ready(rows, np.complex64))
        ]
        return b"".join(parts)[:size]

    def encode(self, bits: ArrayLike) -> Indices:
        """Bits -> (symbols, tones) indices, ascending."""
        rows = self._bit_rows(bits)
        out = np.empty((len(rows), self.tones), np.int64)
        for block in self._blocks(len(rows)):
            out[block] = self._encode_block(rows, block)
        return out

    def synthesize(self, indices: ArrayLike) -> Samples:
        """(symbols, tones) indices, distinct within a symbol and in any order -> 1-D complex64."""
        rows = self._index_rows(indices)
        out = np.empty((len(rows), self._samples), np.complex64)
        for block in self._blocks(len(rows)):
            self._synthesize_block(self._ascending(rows, block), out[block])
        return out.reshape(-1)

    def spectrum(self, iq: ArrayLike) -> Samples:
        """Samples -> (symbols, rates, 2**sf) complex64: the dechirped DFT, with its phase."""
        rows = self._sample_rows(iq)
        out = np.empty((len(rows), self._mapping.count), np.complex64)
        for block in self._blocks(len(rows), not is_ready(rows, np.complex64)):
            try:
                self._all_bins.spectrum(rows[block], out[block])
            except NotFiniteError as error:
                raise error.counted_from(block.start) from None
        return out.reshape(len(rows), self._mapping.count // self._bins, self._bins)

    def detect(self, iq: ArrayLike) -> Indices:
        """Samples -> (symbols, tones) indices, ascending."""
        rows = self._sample_rows(iq)
        if 0 < len(rows) <= threads.GRAIN:
            return self._detect_block(rows)
        out = np.empty((len(rows), self.tones), np.int64)
        for block in self._blocks(len(rows), not is_ready(rows, np.complex64)):
            out[block] = self._detect_part(rows, block)
        return out

    def decode(self, indices: ArrayLike) -> Bytes:
        """Indices -> 1-D uint8 bits. A set that is never sent gives the low bits of its rank."""
        rows = self._index_rows(indices)
        out = np.empty((len(rows), self.bits_per_symbol), np.uint8)
        for block in self._blocks(len(rows)):
            out[block] = self._decode_block(self._ascending(rows, block))
        return out.reshape(-1)

    def _blocks(self, symbols: int, converting: bool = False) -> Iterator[slice]:
        samples = _CONVERTED_SAMPLES if converting else _BLOCK_SAMPLES
        grains = max(1, samples // (max(self._samples, 32 * self.tones) * threads.GRAIN))
        step = grains * threads.GRAIN * threads.available()
        return (slice(start, start + step) for start in range(0, symbols, step))

    def _sample_rows(self, iq: ArrayLike) -> AnyArray:
        return checks.rows("iq", checks.numeric("iq", iq), self._samples, "samples")

    def _bit_rows(self, bits: ArrayLike) -> AnyArray:
        return checks.rows("bits", checks.numeric("bits", bits, "biuf", "0 and 1"), self.bits_per_symbol, "bits")

    def _index_rows(self, indices: ArrayLike) -> AnyArray:
        return checks.rows("indices", checks.numeric("indices", indices, "iu", "integers"), self.tones, "indices")

    def _encode_block(self, rows: AnyArray, block: slice) -> Indices:
        bits = rows[block]
        if bits.dtype != np.uint8 or bits.max() > 1:
            wrong = np.flatnonzero((bits != 0) & (bits != 1))
            if wrong.size:
                position = block.start * self.bits_per_symbol + wrong[0]
                raise ValueError(f"bits must be 0 or 1; got {bits.flat[wrong[0]]} at position {position}")
            bits = bits != 0
        return self._mapping.unrank(np.packbits(bits), len(bits))

    def _ascending(self, rows: AnyArray, block: slice) -> Indices:
        count, indices = self._mapping.count, read_only(rows[block], np.int64)
        if all_ascending(indices, count):
            return indices
        indices = np.sort(indices)
        wrong = np.flatnonzero((indices[:, 0] < 0) | (indices[:, -1] >= count) | (np.diff(indices) == 0).any(axis=1))
        if wrong.size:
            symbol = block.start + wrong[0]
            got = checks.shown(rows[symbol].tolist())
            raise ValueError(
                f"a symbol's indices must be distinct and from 0 to {count - 1}; got {got} in symbol {symbol}"
            )
        return indices

    def _synthesize_block(self, indices: Indices, out: Samples) -> None:
        cost = self._samples * (2 + self.tones) / 8
        threads.run(synthesize, len(out), cost, read_only(indices, np.int64), self._tones, self._amplitude, out)

    def _detect_block(self, block: AnyArray) -> Indices:
        return self._all_bins.strongest(block, self.tones)

    def _detect_part(self, rows: AnyArray, block: slice) -> Indices:
        try:
            return self._detect_block(rows[block])
        except NotFiniteError as error:
            raise error.counted_from(block.start) from None

    def _decode_block(self, indices: Indices) -> Bytes:
        bits = np.unpackbits(self._mapping.rank(indices), count=len(indices) * self.bits_per_symbol)
        return bits.reshape(len(indices), -1)


def checked_tone_modem(scheme: object) -> ToneModem:
    if not isinstance(scheme, ToneModem):
        raise TypeError(f"scheme must be a Modem or a single-user baseline; got {checks.shown(scheme)}")
    return scheme
