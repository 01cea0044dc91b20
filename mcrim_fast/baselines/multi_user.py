"""Models of schemes for colliding users, each user decoded on its own. docs/comparison.md has the assumptions."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.modem import checked_sf, inputs
from mcrim_fast.modem.engines import NotFiniteError, require_finite
from mcrim_fast.modem.layered import Layer, LayeredCore, one_of_each
from mcrim_fast.modem.tone_modem import ToneModem
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Bytes, Indices, Samples
from mcrim_fast.support.pickling import Pickled

_MAX_USERS = 64
_MAX_STREAMS = 16


def _shuffled(key: list[int], chips: int) -> Indices:
    return np.argsort(np.random.default_rng(key).permutation(chips))


class Shuffled(ToneModem):
    """It sends parallel LoRa symbols of equal energy, each with its chips in an order of its own."""

    def __init__(self, parameters: dict[str, Any], orders: Sequence[Callable[[int], Indices]]) -> None:
        sf = parameters["sf"]
        layers = [Layer(1, 1 << (sf - 1), order) for order in orders]
        super().__init__(parameters, LayeredCore(sf, layers, one_of_each))

    def __repr__(self) -> str:
        """Stored checkpoints know it by this text."""
        return f"_User(bits_per_symbol={self.bits_per_symbol}, samples_per_symbol={self.samples_per_symbol})"


class _Shuffling(Shuffled):
    """It is one OrthoRa user, whose orders of chips follow from a seed."""

    def __init__(self, sf: int, streams: int, seed: int, user: int) -> None:
        orders = [functools.partial(_shuffled, [seed, user, stream]) for stream in range(streams)]
        super().__init__({"sf": sf, "streams": streams, "seed": seed, "user": user}, orders)


class _OneSlope(ToneModem):
    def __init__(self, sf: int, rate: int) -> None:
        super().__init__({"sf": sf, "rate": rate}, LayeredCore(sf, [Layer(rate)]))


class Flipping:
    """It sends symbols on two slopes in turn. Each call begins a frame."""

    def __init__(self, first: _OneSlope, second: _OneSlope) -> None:
        self.slopes = (first, second)
        self.bits_per_symbol = first.sf
        self.samples_per_symbol = 1 << first.sf

    def modulate(self, bits: ArrayLike) -> Samples:
        rows = inputs.bit_rows(bits, self.bits_per_symbol)
        indices = self.slopes[0].encode(rows)
        out = np.empty((len(rows), self.samples_per_symbol), np.complex64)
        for turn, slope in enumerate(self.slopes):
            out[turn::2] = slope.synthesize(indices[turn::2]).reshape(-1, self.samples_per_symbol)
        return out.reshape(-1)

    def demodulate(self, iq: ArrayLike) -> Bytes:
        rows = inputs.sample_rows(iq, self.samples_per_symbol)
        indices = np.empty((len(rows), 1), np.int64)
        try:
            for turn, slope in enumerate(self.slopes):
                indices[turn::2] = slope.detect(rows[turn::2])
        except NotFiniteError:
            require_finite(rows)  # to name its place among all symbols
            raise
        return self.slopes[0].decode(indices)


class _Model(Pickled):
    def __init__(self, text: str, modems: Sequence[ToneModem | Flipping]) -> None:
        self._text = text
        self.modems = tuple(modems)

    def __repr__(self) -> str:
        return self._text

    def _arguments(self) -> dict[str, Any]:
        """Read the arguments from the text, which is all that pickles of earlier releases have."""
        return {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", self._text)}

    def demodulate(self, iq: ArrayLike, starts: Sequence[int | None], symbols: int | Sequence[int]) -> list[Bytes]:
        """Return each user's bits. The arguments are those of `Gateway.demodulate`."""
        samples = checks.stream("iq", iq)
        width = self.modems[0].samples_per_symbol
        require_finite(samples[None])
        frames = checks.frames(len(self.modems), starts, symbols, width, samples.size)
        return [
            modem.demodulate(samples[start : start + count * width])
            for modem, (start, count) in zip(self.modems, frames, strict=True)
        ]


class OrthoRaModel(_Model):
    """`users` senders of `streams` (the paper's P_frame) chip-permuted LoRa symbols, each decoded on its own.

    It has the `modems` and `demodulate` of a Gateway. `seed` fixes the permutations.
    """

    def __init__(self, sf: int = 7, users: int = 2, streams: int = 1, seed: int = 0) -> None:
        sf = checked_sf(sf)
        seed = checks.integer("seed", seed, 0)
        users = checks.integer("users", users, 1, _MAX_USERS)
        streams = checks.integer("streams", streams, 1, _MAX_STREAMS)
        modems = [_Shuffling(sf, streams, seed, user) for user in range(users)]
        super().__init__(f"OrthoRaModel({sf=}, {users=}, {streams=}, {seed=})", modems)


class FlipLoRaModel(_Model):
    """LoRa whose symbols alternate between the up and the down chirp. User u sends as if u symbols late.

    So neighbours meet mostly on opposite slopes. It has the `modems` and `demodulate` of a Gateway.
    """

    def __init__(self, sf: int = 7, users: int = 2) -> None:
        sf = checked_sf(sf)
        users = checks.integer("users", users, 1, _MAX_USERS)
        up = _OneSlope(sf, 1)
        down = _OneSlope(sf, -1)
        modems = [Flipping(down, up) if user % 2 else Flipping(up, down) for user in range(users)]
        super().__init__(f"FlipLoRaModel({sf=}, {users=})", modems)


def demodulate_many(model: _Model, iq: Samples, starts: Indices, symbols: int) -> list[Bytes]:
    """Return each user's bits from one collision in each row of `iq`. `starts` is (users, collisions)."""
    windows = np.lib.stride_tricks.sliding_window_view(iq, symbols * model.modems[0].samples_per_symbol, axis=1)
    return [
        modem.demodulate(windows[np.arange(len(iq)), start].reshape(-1))
        for modem, start in zip(model.modems, starts, strict=True)
    ]
