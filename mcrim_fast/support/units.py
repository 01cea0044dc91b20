"""The prefixes of frequencies and rates, in options and in files' names."""

import decimal

_POWERS_OF_TEN = {"": 0, "k": 3, "m": 6, "g": 9}


def with_prefix(number: str, prefix: str) -> float:
    """Scale in decimal, so that 868.1 with M is exactly 868.1e6. Nothing here is in milli, so m is mega too."""
    return float(decimal.Decimal(number).scaleb(_POWERS_OF_TEN[prefix.lower()]))
