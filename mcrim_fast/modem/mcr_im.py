"""The MCR-IM modem: checks its parameters and builds its tables once."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.modem import inputs, soft, tables
from mcrim_fast.modem.combinations import Combinations
from mcrim_fast.modem.core import Core
from mcrim_fast.modem.engines import ENGINES
from mcrim_fast.modem.own_detector import OwnDetector
from mcrim_fast.modem.tone_modem import ToneModem, has_own_detector, replaces
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Floats, Indices, Samples

DETECTORS = ("glrt", "peak")
_MAX_LENGTH_CHIPS = 1 << 20
_TABLE_BYTES = 100  # for each rate and transform point, while the tables are built
_SCRATCH_BYTES = 128  # for each rate and sample: 16 symbols' spectra


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))


def checked_sf(sf: int) -> int:
    return checks.integer("sf", sf, 3, 15)


def prime_length(sf: int, length: int | None = None) -> int:
    """Return the checked `length`, or the smallest prime above 2**sf."""
    if length is None:
        return next(filter(_is_prime, range(2**sf + 1, 2 ** (sf + 1))))
    length = checks.integer("length", length, 2**sf + 1, _MAX_LENGTH_CHIPS, "a prime above 2**sf")
    if not _is_prime(length):
        raise ValueError(f"length must be a prime; got {length}")
    return length


def _footprint_bytes(rates: int, length: int, samples: int) -> int:
    return (rates + 2) * (_TABLE_BYTES * tables.transform_size(length, samples) + _SCRATCH_BYTES * length)


class Modem(ToneModem):
    """Sends `tones` of `rates`·2**sf Zadoff-Chu chirps in each symbol.

    sf: the spreading factor, 3 to 15.
    rates, first_rate: the chirp rates are first_rate .. first_rate + rates - 1, at most length - 1.
    detector: "glrt" takes the likeliest set that can be sent; "peak" takes the strongest bins, as the paper does.
    length: the prime period of the chirps; by default the smallest above 2**sf.
    truncate: send only the first 2**sf samples of each symbol.
    engine: "fftw", "vector", or "auto" to pick by the batch.

    Bad parameters or input raise ValueError or TypeError. A modem pickles, and threads may share one.

    >>> modem = Modem(sf=7, rates=4, tones=2)
    >>> modem.bits_per_symbol, modem.samples_per_symbol
    (16, 131)
    >>> modem.demodulate_bytes(modem.modulate_bytes(b"chirp"), size=5)
    b'chirp'
    """

    def __init__(
        self,
        sf: int = 7,
        rates: int = 4,
        tones: int = 2,
        first_rate: int = 1,
        detector: str = "glrt",
        length: int | None = None,
        truncate: bool = False,
        engine: str = "auto",
    ) -> None:
        sf = checked_sf(sf)
        length = prime_length(sf, length)
        why = f"chirp rates end at length - 1 = {length - 1}"
        rates = checks.integer("rates", rates, 1, length - 1, why)
        first_rate = checks.integer("first_rate", first_rate, 1, length - rates, f"{why}, and rates is {rates}")
        samples = 2**sf if checks.flag("truncate", truncate) else length
        checks.within_memory(_footprint_bytes(rates, length, samples), f"{rates} rates of length {length}")
        mapping = Combinations(rates << sf, tones)
        parameters = {
            "sf": sf,
            "rates": rates,
            "tones": mapping.tones,
            "first_rate": first_rate,
            "detector": checks.choice("detector", detector, DETECTORS),
            "length": length,
            "truncate": bool(truncate),
            "engine": checks.choice("engine", engine, ENGINES),
        }
        chirp_rates = range(first_rate, first_rate + rates)
        chirps = functools.partial(tables.zadoff_chu, length, chirp_rates, 1 << sf, samples)
        super().__init__(parameters, Core(mapping, chirps, length, samples, detector, engine))

    @property
    def rates(self) -> int:
        return int(self._parameters["rates"])

    @property
    def first_rate(self) -> int:
        return int(self._parameters["first_rate"])

    @property
    def detector(self) -> str:
        return str(self._parameters["detector"])

    @property
    def length(self) -> int:
        return self._core.period

    @property
    def truncate(self) -> bool:
        return self._core.samples < self._core.period

    @property
    def engine(self) -> str:
        return str(self._parameters["engine"])

    @property
    def max_users(self) -> int:
        """How many users fit, from this one on, each with its own chirp rates."""
        return (self.length - self.first_rate) // self.rates

    def detect_with_reliability(self, iq: ArrayLike) -> tuple[Indices, Floats]:
        """Return the indices of "glrt", whatever the detector, and each symbol's reliability ln P(right) / P(wrong).

        A reliability of r means an error with probability near 1 / (1 + exp(r)); r is at most 16.
        """
        return soft.reliabilities(self._core, inputs.sample_rows(iq, self._core.samples))

    def soft_bits(self, iq: ArrayLike) -> Floats:
        """Return each bit of `demodulate` as its log-likelihood ratio ln P(1) / P(0): 1-D float32, within ±20.

        The noise is measured in each symbol, and the spread of the gains over all of `iq`: give it 100 symbols or more.
        """
        return soft.ratios(self._core, inputs.sample_rows(iq, self._core.samples))


class _LaterUser(Modem):
    """It lends a subclass's own detector to a user on later chirp rates.

    Dechirping by the difference of the rates turns each of this user's tones into the first user's tone of the same
    index, and leaves white noise white. So the detector needs to know of no rates but its own.
    """

    def __init__(self, first: Modem, first_rate: int) -> None:
        super().__init__(**{**first.parameters, "first_rate": first_rate})
        self._detector = OwnDetector(first)
        self._rate_difference = first_rate - first.first_rate

    @functools.cached_property
    def _dechirp(self) -> Samples:
        rates = range(self._rate_difference, self._rate_difference + 1)
        (chirp,) = tables.zadoff_chu(self.length, rates, 1, self.length).chirps
        return np.asarray(chirp[: self.samples_per_symbol].conj(), np.complex64)

    def detect(self, iq: ArrayLike) -> Indices:
        rows = inputs.sample_rows(iq, self.samples_per_symbol)
        return self._detector.detect(rows * self._dechirp)


def for_user(modem: Modem, user: int) -> Modem:
    """Return the same modem on the chirp rates of a user who comes `user` places later."""
    if replaces(modem, "modulate"):
        raise ValueError(f"{type(modem).__name__} has its own `modulate`; gateways and radios know only MCR-IM's tones")
    if not user:
        return modem
    first_rate = modem.first_rate + user * modem.rates
    if has_own_detector(modem):
        return _LaterUser(modem, first_rate)
    return Modem(**{**modem.parameters, "first_rate": first_rate})


def user_bytes(modem: Modem) -> int:
    """Return the memory that the tables of each user take."""
    return _footprint_bytes(modem.rates, modem.length, modem.samples_per_symbol)


def for_users(modem: Modem, users: int) -> tuple[Modem, ...]:
    why = f"each takes {modem.rates} of the chirp rates from {modem.first_rate} to {modem.length - 1}"
    users = checks.integer("users", users, 1, modem.max_users, why)
    checks.within_memory(users * user_bytes(modem), f"{users} users")
    return tuple(for_user(modem, user) for user in range(users))


def checked_modem(modem: object) -> Modem:
    if not isinstance(modem, Modem):
        raise TypeError(f"modem must be a Modem; got {checks.shown(modem)}")
    return modem
