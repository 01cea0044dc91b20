"""Interference excision: taking impulses, narrowband signals and sweeps off the stream, and leaving all else alone."""

from mcrim_fast.radio.receiver.excision.exciser import Exciser, ExcisionStream

__all__ = ["Exciser", "ExcisionStream"]
