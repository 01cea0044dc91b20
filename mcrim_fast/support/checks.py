"""Argument checks. Every message gives the rule and the value received."""

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcrim_fast.support.arrays import AnyArray, Bytes

MEMORY_LIMIT = 1 << 30


def shown(value: object) -> str:
    if isinstance(value, int) and value.bit_length() > 128:
        return f"an integer of {value.bit_length()} bits"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def _broken_rule(name: str, rule: str, why: str, value: Any) -> ValueError:
    reason = f" ({why})" if why else ""
    return ValueError(f"{name} must be {rule}{reason}; got {shown(value)}")


def integer(name: str, value: Any, low: int, high: int | None = None, why: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, int | numbers.Integral):  # `int` is quicker to test
        raise TypeError(f"{name} must be an integer; got {shown(value)}")
    if int(value) < low or (high is not None and int(value) > high):
        rule = f"at least {low}" if high is None else f"from {low} to {high}"
        raise _broken_rule(name, rule, why, value)
    return int(value)


def count(name: str, value: Any, low: int, high: int, why: str = "") -> int:
    """Check an integer that may also be written as a whole float, like 1e8."""
    whole = isinstance(value, float | np.floating) and value.is_integer()
    return integer(name, int(value) if whole else value, low, high, why)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, why: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {shown(value)}")
    given: Any = value.item() if isinstance(value, np.generic) else value
    if not (low <= given <= high and abs(given) < 1e308):
        if high < math.inf:
            rule = f"from {low:g} to {high:g}"
        elif low > -math.inf:
            rule = f"finite and at least {low:g}"
        else:
            rule = "finite"
        raise _broken_rule(name, rule, why, value)
    return float(value)


def bandwidth(value: Any) -> float:
    return number("bandwidth", value, 1, 1e10)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {shown(value)}")
    return bool(value)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {shown(value)}")
    return str(value)


def within_memory(size: float, what: str) -> None:
    if size > MEMORY_LIMIT:
        raise ValueError(f"tables must fit in {MEMORY_LIMIT >> 20} MiB; {what} would need {size / 2**20:,.0f} MiB")


def power_of_two(name: str, value: Any, low: int, high: int) -> int:
    checked = integer(name, value, low, high)
    if checked.bit_count() != 1:
        raise ValueError(f"{name} must be a power of two; got {checked}")
    return checked


def numeric(name: str, value: Any, kinds: str = "iufc", rule: str = "real or complex numbers") -> AnyArray:
    """Return the value as an array of one of NumPy's `kinds`. An array is not copied."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length; got {shown(value)}") from None
    if array.ndim == 0 or (array.dtype.kind not in kinds and array.size):
        got = shown(value) if array.ndim == 0 else f"elements of type {array.dtype}"
        raise TypeError(f"{name} must be an array of {rule}; got {got}")
    return array


def rows(name: str, array: AnyArray, width: int, unit: str) -> AnyArray:
    """Return a view with one symbol in each row."""
    shape = array.shape
    if shape == (width,):
        return array[None]
    if shape[1:] == (width,):
        return array
    if array.ndim != 1:
        raise ValueError(f"{name} must be 1-D or (symbols, {width}); got shape {array.shape}")
    if array.size % width:
        raise ValueError(
            f"{name} must hold whole symbols of {width} {unit}; got {array.size} {unit}, {array.size % width} over"
        )
    return array.reshape(-1, width)


def stream(name: str, value: Any) -> AnyArray:
    array = numeric(name, value)
    if array.ndim != 1:
        raise ValueError(f"{name} must be 1-D; got shape {array.shape}")
    return array


def octets(name: str, value: Any) -> Bytes:
    try:
        view = memoryview(value)
    except TypeError:
        raise TypeError(f"{name} must be bytes or another buffer of bytes; got {shown(value)}") from None
    if view.itemsize != 1:
        raise TypeError(f"{name} must be a buffer of single bytes; got items of {view.itemsize} bytes")
    return np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8)


def frames(users: int, starts: Any, symbols: Any, samples: int, size: int) -> list[tuple[int, int]]:
    """Return each user's (start, symbols). A silent user gets (0, 0)."""
    counts = symbols if isinstance(symbols, Sequence | np.ndarray) else [symbols] * users
    for name, given in (("starts", starts), ("symbols", counts)):
        if not isinstance(given, Sequence | np.ndarray):
            raise TypeError(f"{name} must be a list with an entry for each user; got {shown(given)}")
        if len(given) != users:
            raise ValueError(f"{name} must have an entry for each of the {users} users; got {len(given)}")
    spans = []
    for user, (start, length) in enumerate(zip(starts, counts, strict=True)):
        if start is None:
            spans.append((0, 0))
            continue
        start = integer(f"starts[{user}]", start, 0)
        length = integer(f"symbols of user {user}", length, 0)
        end = start + length * samples
        if end > size:
            raise ValueError(f"a frame must end within the {size} samples of iq; user {user}'s ends at {end}")
        spans.append((start, length))
    return spans
