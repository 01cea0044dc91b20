"""What the caller says of a recording. It outranks a header, so a bad field that it replaces is no error."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.recording import MAX_HZ, checked_center, checked_rate


def warn_of_overruling(what: str, given: float | None, stored: Any) -> None:
    """Say so if an option replaces a header's number by another."""
    is_number = isinstance(stored, int | float) and abs(stored) <= MAX_HZ
    if given is not None and is_number and not math.isclose(given, stored):
        message = f"the {what} is taken as {given:,.10g}, though the recording's header says {stored:,.10g}"
        warnings.warn(message, stacklevel=1)


class Overrides(NamedTuple):
    format: str | None = None
    member: str | None = None
    sample_rate: float | None = None
    center_hz: float | None = None
    is_format_for_raw: bool = False  # it is meant for other files, so a sample type in a header stands
    side: str | None = None

    def rate(self, field: str, stored: Any) -> float:
        """Return the sample rate that holds, where a header has the value `stored`."""
        warn_of_overruling("sample rate", self.sample_rate, stored)
        return self.sample_rate or checked_rate(field, stored)

    def own_center(self, field: str, stored: Any) -> float | None:
        """Return the header's centre even if it is overridden, since later retunes count from it."""
        try:
            return checked_center(field, stored)
        except (ValueError, TypeError):
            if self.center_hz is None:
                raise
            return None

    def dtype(self, label: str, own: np.dtype[Any] | None, fault: str = "") -> np.dtype[Any]:
        """Return the sample type that holds. `own` is the header's, or None with a `fault` if it is unreadable."""
        if self.format is None or (self.is_format_for_raw and own is not None):
            if own is None:
                raise ValueError(fault)
            return own
        dtype = raw.dtype_of(self.format)
        if own is not None and own != dtype:
            message = f"{label} is read as {self.format}, though its header says {raw.datatype_of(own)}"
            warnings.warn(message, stacklevel=1)
        return dtype

    def ignore_format(self, label: str) -> None:
        """Warn that the format is of no use, in a file whose samples are not stored as interleaved I and Q."""
        if self.format is not None and not self.is_format_for_raw:
            warnings.warn(f"{label} says itself what it holds, so the format {self.format} is not used", stacklevel=1)
