"""What `simulate` asks of a scheme."""

import hashlib
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mcrim_fast.modem import Modem, has_own_detector
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Bytes

_MEMBERS = "bits_per_symbol, samples_per_symbol, modulate and demodulate"


@runtime_checkable
class Scheme(Protocol):
    """One link. Symbols have mean energy 1 (or `symbol_energy`), and each is decided on its own.

    Several threads call one instance. A checkpoint knows the scheme by its `repr` or its attributes, by its code,
    and by the errors that it makes in a few fixed trials. With `needs_gains = True`, `demodulate` also gets `gains=`:
    each symbol's true complex gain.
    """

    @property
    def bits_per_symbol(self) -> int: ...
    @property
    def samples_per_symbol(self) -> int: ...
    def modulate(self, bits: Bytes, /) -> AnyArray: ...
    def demodulate(self, iq: AnyArray, /) -> AnyArray: ...


@runtime_checkable
class MultiUserScheme(Protocol):
    """Colliding users, as in `Gateway`: user u sends with modems[u]. All have one symbol format.

    Each user arrives with a random phase, even without fading. With `needs_gains = True`, `demodulate` also gets
    `gains=`, as (users, symbols).
    """

    @property
    def modems(self) -> Sequence[Scheme]: ...
    def demodulate(self, iq: AnyArray, starts: list[int], symbols: int, /) -> Sequence[AnyArray]: ...


def _is_scheme(value: Any) -> bool:
    return isinstance(value, Scheme) and not isinstance(value, type)


def senders_of(scheme: Any) -> Sequence[Scheme]:
    senders = scheme.modems if isinstance(scheme, MultiUserScheme) else [scheme]
    if not senders or not (isinstance(scheme, MultiUserScheme) or _is_scheme(scheme)):
        raise TypeError(f"scheme must have {_MEMBERS}, or be a Gateway; got {checks.shown(scheme)}")
    formats = set()
    for user, sender in enumerate(senders):
        if not _is_scheme(sender):
            raise TypeError(f"the scheme's modems[{user}] must have {_MEMBERS}; got {checks.shown(sender)}")
        bits = checks.integer("bits_per_symbol", sender.bits_per_symbol, 1)
        samples = checks.integer("samples_per_symbol", sender.samples_per_symbol, 1)
        formats.add((bits, samples))
    if len(formats) > 1:
        raise ValueError(f"all users must have the same (bits, samples) per symbol; got {sorted(formats)}")
    return senders


def is_ours(scheme: Any) -> bool:
    """Tell whether the scheme's `repr` says all about it, as it does if no class in it is the user's."""
    parts = [scheme, *scheme.modems] if isinstance(scheme, MultiUserScheme) else [scheme]
    has_borrowed_detector = any(isinstance(part, Modem) and has_own_detector(part) for part in parts)
    return not has_borrowed_detector and all(type(part).__module__.startswith("mcrim_fast.") for part in parts)


def describe(value: Any, depth: int = 4) -> str:
    """Name a value by a text that is the same in every process. `fingerprint` tells apart two that share a text."""
    if isinstance(value, np.ndarray):
        return f"array({hashlib.sha256(value.tobytes()).hexdigest()[:12]})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(describe(item, depth - 1) for item in value if depth)}]"
    text = repr(value)
    if " at 0x" not in text:
        return text
    attributes = getattr(value, "__dict__", {}) if depth else {}
    public = sorted((name, item) for name, item in attributes.items() if not name.startswith("_"))
    fields = ", ".join(f"{name}={describe(item, depth - 1)}" for name, item in public)
    return f"{getattr(value, '__name__', type(value).__name__)}({fields})"
