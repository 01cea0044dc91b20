"""A voice radio on one side of two channels, which are otherwise read as I and Q."""

import numpy as np

from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.recording import Capture, Content
from mcrim_fast.support.arrays import Samples

SIDES = ("left", "right")


def samples_on(side: str, samples: Samples) -> Samples:
    return (samples.real if side == SIDES[0] else samples.imag).astype(np.complex64)


def content_on(side: str | None, content: Content) -> Content:
    if side is None:
        return content
    dtype = raw.FORMATS["cf32"] if content.dtype is None else content.dtype
    if raw.is_real(dtype):
        raise ValueError("--side picks one of two channels, and these samples have only one")
    events = (event if isinstance(event, Capture) else samples_on(side, event) for event in content.events)
    return content._replace(events=events, dtype=raw.real(dtype))
