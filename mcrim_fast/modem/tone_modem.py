"""The methods that all our modems share: bits choose indices, and each index is a tone."""

import functools
import inspect
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.jit import threads
from mcrim_fast.modem import blocks, inputs
from mcrim_fast.modem.core import Core
from mcrim_fast.modem.engines import counting_from
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Bytes, Indices, Samples
from mcrim_fast.support.pickling import Pickled


class ToneModem(Pickled):
    """A subclass gives its constructor's arguments and its core. Instances never change."""

    def __init__(self, parameters: dict[str, Any], core: Core) -> None:
        self._parameters = parameters
        self._core = core

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that build an equal modem."""
        return dict(self._parameters)

    @property
    def sf(self) -> int:
        return int(self._parameters["sf"])

    @property
    def tones(self) -> int:
        return self._core.mapping.tones

    @property
    def bits_per_symbol(self) -> int:
        return self._core.mapping.bits

    @property
    def samples_per_symbol(self) -> int:
        return self._core.samples

    @property
    def symbol_energy(self) -> float:
        """Es: 1, less the share that `truncate` cuts off."""
        return self._core.samples / self._core.period

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        return f"{type(self).__name__}({arguments})"

    def _arguments(self) -> dict[str, Any]:
        return self.parameters

    def __reduce__(self) -> tuple[Any, ...]:
        """A subclass with no arguments of its own is built anew, so what its constructor makes need not pickle."""
        rebuilt = None if self._public_class() is type(self) else self._rebuilt()
        if rebuilt is None:
            return super().__reduce__()
        settings = numbers.Number | str | np.ndarray  # which may have been changed since
        state = self.__getstate__().items()
        kept = {name: value for name, value in state if name not in vars(rebuilt) or isinstance(value, settings)}
        return functools.partial(type(self), **self._parameters), (), kept or None

    def _rebuilt(self) -> "ToneModem | None":
        arguments = inspect.signature(type(self)).parameters.values()
        named = {one.name for one in arguments if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}
        try:
            return type(self)(**self._parameters) if named <= self._parameters.keys() else None
        except TypeError:  # it sets some of them itself
            return None

    def __modem_core__(self) -> Core:
        """This is the protocol behind `core_of`, as `__fspath__` is behind `os.fspath`."""
        return self._core

    def modulate(self, bits: ArrayLike) -> Samples:
        """Turn 0/1 values into 1-D complex64 samples. The bits fill whole symbols, the first bit most significant."""
        rows = inputs.bit_rows(bits, self.bits_per_symbol)
        out = np.empty((len(rows), self._core.samples), np.complex64)
        for block in blocks.cut(self._core, len(rows)):
            indices = self._core.mapping.unrank(inputs.packed(rows, block), len(out[block]))
            self._core.synthesize(indices, out[block])
        return out.reshape(-1)

    def demodulate(self, iq: ArrayLike) -> Bytes:
        """Turn whole symbols, 1-D or (symbols, samples_per_symbol), into 1-D uint8 bits.

        A NaN or infinite sample is a ValueError.
        """
        if replaces(self, "detect"):
            return self.decode(self.detect(iq))
        rows = inputs.sample_rows(iq, self._core.samples)
        out = np.empty((len(rows), self.bits_per_symbol), np.uint8)
        for block, indices in blocks.detected(self._core, rows):
            out[block] = self._core.bits_of(indices)
        return out.reshape(-1)

    def modulate_bytes(self, data: bytes | bytearray | memoryview | Bytes) -> Samples:
        """Turn bytes into samples, as `modulate` does bits. Zero bits fill the last symbol."""
        packed = checks.octets("data", data)
        bits = self.bits_per_symbol
        symbols = -(-8 * packed.size // bits)
        out = np.empty((symbols, self._core.samples), np.complex64)
        for block in blocks.cut(self._core, len(out)):
            indices = self._core.mapping.unrank(packed[block.start * bits // 8 :], len(out[block]))
            self._core.synthesize(indices, out[block])
        return out.reshape(-1)

    def demodulate_bytes(self, iq: ArrayLike, size: int | None = None) -> bytes:
        """Turn samples into bytes, as `demodulate` does into bits: the first `size` bytes, or all whole bytes."""
        rows = inputs.sample_rows(iq, self._core.samples)
        held = len(rows) * self.bits_per_symbol // 8
        size = held if size is None else checks.integer("size", size, 0, held, "the bytes that iq holds")
        if has_own_detector(self):
            return np.packbits(np.asarray(self.demodulate(rows.reshape(-1)), bool)).tobytes()[:size]
        parts = [self._core.mapping.rank(indices).data for _, indices in blocks.detected(self._core, rows)]
        return b"".join(parts)[:size]

    def encode(self, bits: ArrayLike) -> Indices:
        """Turn bits into (symbols, tones) indices, ascending."""
        rows = inputs.bit_rows(bits, self.bits_per_symbol)
        out = np.empty((len(rows), self.tones), np.int64)
        for block in blocks.cut(self._core, len(rows)):
            out[block] = self._core.mapping.unrank(inputs.packed(rows, block), len(out[block]))
        return out

    def synthesize(self, indices: ArrayLike) -> Samples:
        """Turn (symbols, tones) indices, distinct within a symbol and in any order, into 1-D complex64 samples."""
        rows = inputs.index_rows(indices, self.tones)
        out = np.empty((len(rows), self._core.samples), np.complex64)
        for block in blocks.cut(self._core, len(rows)):
            ascending = inputs.ascending(rows, block, self._core.mapping.count)
            self._core.synthesize(ascending, out[block])
        return out.reshape(-1)

    def spectrum(self, iq: ArrayLike) -> Samples:
        """Return the dechirped DFT of the samples, with its phase, as (symbols, rates, 2**sf) complex64."""
        rows = inputs.sample_rows(iq, self._core.samples)
        out = np.empty((len(rows), self._core.mapping.count), np.complex64)
        for block in blocks.of_samples(self._core, rows):
            with counting_from(block.start):
                self._core.spectrum(rows[block], out[block])
        return out.reshape(len(rows), self._core.mapping.count >> self.sf, 1 << self.sf)

    def detect(self, iq: ArrayLike) -> Indices:
        """Turn samples into (symbols, tones) indices, ascending."""
        rows = inputs.sample_rows(iq, self._core.samples)
        if 0 < len(rows) <= threads.GRAIN:
            return self._core.detect(rows)
        out = np.empty((len(rows), self.tones), np.int64)
        for block, indices in blocks.detected(self._core, rows):
            if len(indices) == len(rows):
                return indices
            out[block] = indices
        return out

    def decode(self, indices: ArrayLike) -> Bytes:
        """Turn indices into 1-D uint8 bits. A set that is never sent gives the low bits of its rank."""
        rows = inputs.index_rows(indices, self.tones)
        out = np.empty((len(rows), self.bits_per_symbol), np.uint8)
        for block in blocks.cut(self._core, len(rows)):
            ascending = inputs.ascending(rows, block, self._core.mapping.count)
            out[block] = self._core.bits_of(ascending)
        return out.reshape(-1)


def replaces(modem: ToneModem, method: str) -> bool:
    """Return whether the modem's class has a method of its own in place of this one."""
    return getattr(type(modem), method) is not getattr(ToneModem, method)


def has_own_detector(modem: ToneModem) -> bool:
    return replaces(modem, "demodulate") or replaces(modem, "detect")


def core_of(modem: ToneModem) -> Core:
    """Return the modem's internal interface. This is a function, since every attribute of a modem is public API."""
    return modem.__modem_core__()


def checked_tone_modem(scheme: object) -> ToneModem:
    if not isinstance(scheme, ToneModem):
        raise TypeError(f"scheme must be a Modem or a single-user baseline; got {checks.shown(scheme)}")
    return scheme
