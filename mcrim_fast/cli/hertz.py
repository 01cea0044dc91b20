"""Frequencies and rates as people type them: 868100000, 868.1e6, 868.1M, 868.1 MHz, 125k or 2.4Msps."""

import re
from collections.abc import Iterable
from typing import Any

from typer import BadParameter, Option

from mcrim_fast.support.units import with_prefix

_QUANTITY = re.compile(r"(.*[\d.])\s*([kmg]?)(?:hz|sps|s/s)?", re.IGNORECASE)
SPACE_BEFORE_UNIT = re.compile(r"(?<=[\d.])\s+(?=[kmghs])", re.IGNORECASE)
_MIN_RADIO_HZ = 9e3  # where the radio spectrum begins; a lower number was meant in MHz


def parsed(text: str) -> float:
    """Raise ValueError, as `float` does."""
    quantity = _QUANTITY.fullmatch(text.strip())
    if not quantity:
        return float(text)
    number = float(quantity[1])
    return with_prefix(repr(number), quantity[2])


def _of_option(value: str | float) -> float:
    try:
        return parsed(str(value))
    except ValueError:
        raise BadParameter(f"{value!r} is no number such as 125000, 125e3, 125k or 868.1MHz") from None


def option(*names: str, help: str) -> Any:
    return Option(*names, parser=_of_option, metavar="HZ", help=help)


def check_radio(frequencies_hz: Iterable[float | None], center_hz: float | None) -> None:
    """Refuse a --frequency or --center that lacks its unit. Round a centre of 0, frequencies are those of baseband."""
    if center_hz == 0:
        return
    for name, hz in [*(("--frequency", hz) for hz in frequencies_hz), ("--center", center_hz)]:
        if hz and 0 < hz < _MIN_RADIO_HZ:
            raise ValueError(f"{name} {hz:.10g} is in Hz, which is no radio frequency; did you mean {hz:.10g}M?")
