"""Cleaning: taking impulses, narrowband signals and LoRa off the stream, and leaving all else exactly as it is."""

from mcrim_fast.radio.receiver.excision.cleaner import Cleaner

__all__ = ["Cleaner"]
