"""Devices by name: soapy:ARGS and audio:DEVICE. A file of such a name stays a file."""

import os
from collections.abc import Iterator

from mcrim_fast.recordings.live import audio, soapy, soapy_library
from mcrim_fast.recordings.live.buffer import buffered
from mcrim_fast.recordings.live.clock import stamped
from mcrim_fast.recordings.live.device import Device, Settings
from mcrim_fast.recordings.recording import Event


def is_radio(name: str) -> bool:
    return name.startswith("soapy:") and not os.path.isfile(name)


def is_sound_card(name: str) -> bool:
    return name.startswith("audio:") and not os.path.isfile(name)


def is_device(name: str) -> bool:
    return is_radio(name) or is_sound_card(name)


def require_library(name: str) -> None:
    """Say what to install, before any time goes into compiling kernels."""
    if is_radio(name):
        soapy_library.load()
    else:
        audio.sounddevice()


def open_device(name: str, settings: Settings) -> Device:
    return (soapy.SoapyDevice if is_radio(name) else audio.AudioDevice)(name, settings)


def events(name: str, settings: Settings) -> Iterator[Event]:
    """The device is open from the first event until the events end or are dropped."""
    with open_device(name, settings) as device:
        yield from buffered(stamped(device.events(), settings.sample_rate), settings.sample_rate)
