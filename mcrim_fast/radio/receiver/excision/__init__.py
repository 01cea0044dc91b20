"""Interference excision: taking impulses, narrowband signals and LoRa off the stream, and leaving all else as it is."""

from mcrim_fast.radio.receiver.excision.exciser import Exciser, ExcisionStream

__all__ = ["Exciser", "ExcisionStream"]
