"""Radios, on the network or on this machine. Nothing is opened until the samples are asked for."""

import re
import urllib.parse

from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.live import devices, rtl_tcp, zeromq
from mcrim_fast.recordings.live.buffer import buffered
from mcrim_fast.recordings.live.clock import stamped
from mcrim_fast.recordings.live.device import Settings, Tuning
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import Assumption, Capture, Content
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ, VOICE_SAMPLE_RATE_HZ

_PORTS = {"rtl_tcp": 1234, "zmq": None}


def is_address(name: str) -> bool:
    return devices.is_device(name) or bool(re.match(r"[a-z_]{2,}://", name, re.IGNORECASE))


def sets_rate(name: str) -> bool:
    return devices.is_device(name) or name.lower().startswith("rtl_tcp://")


def _split(name: str) -> tuple[str, str, int]:
    scheme, _, rest = name.partition("://")
    try:
        parts = urllib.parse.urlsplit(f"//{rest}")
        host = parts.hostname
        port = parts.port or _PORTS[scheme.lower()]
    except (ValueError, KeyError):
        host = port = None
    if scheme.lower() not in _PORTS or not host or not port or not re.fullmatch(r"[\w.:%\[\]-]+/?", rest):
        raise ValueError(f"an address must be rtl_tcp://HOST:PORT or zmq://HOST:PORT; got {name}")
    return scheme.lower(), host, port


def assumptions(name: str, overrides: Overrides) -> list[Assumption]:
    if devices.is_device(name):
        return []
    scheme, _, _ = _split(name)
    is_untuned = scheme == "rtl_tcp" and overrides.center_hz is None
    tuned = Assumption("that the server is tuned already; by default it is at 100 MHz", ["center_hz"])
    return [tuned] if is_untuned else []


def refuse_controls(name: str, gain_db: float | None, antenna: str | None, side: str | None) -> None:
    if gain_db is not None and not (devices.is_radio(name) or name.lower().startswith("rtl_tcp://")):
        raise ValueError("only rtl_tcp and soapy:ARGS take a gain")
    if antenna is not None and not devices.is_radio(name):
        raise ValueError("only soapy:ARGS takes an antenna")
    if side is not None and is_address(name) and not devices.is_sound_card(name):
        raise ValueError("--side is for a file, a pipe or a sound card")


def _open_device(name: str, overrides: Overrides, gain_db: float | None, antenna: str | None) -> Content:
    if overrides.format is not None:
        raise ValueError("a device's driver converts its samples, so it takes no format")
    if devices.is_radio(name):
        if overrides.center_hz is None:
            raise ValueError("a radio needs its frequency; give --frequency or --center")
        settings = Settings(
            overrides.sample_rate or DEFAULT_SAMPLE_RATE_HZ, Tuning(overrides.center_hz, gain_db, antenna)
        )
    else:
        settings = Settings(overrides.sample_rate or VOICE_SAMPLE_RATE_HZ, Tuning(), side=overrides.side)
    devices.require_library(name)
    dtype = raw.FORMATS["cf32" if devices.is_radio(name) else "rf32"]
    return Content(devices.events(name, settings), dtype, settings.sample_rate, [Capture(0, overrides.center_hz)])


def open_address(name: str, overrides: Overrides, gain_db: float | None, antenna: str | None) -> Content:
    if devices.is_device(name):
        return _open_device(name, overrides, gain_db, antenna)
    scheme, host, port = _split(name)
    rate = overrides.sample_rate
    captures = [Capture(0, overrides.center_hz)]
    if scheme == "zmq":
        dtype = raw.dtype_of(overrides.format or "cf32")
        # A publisher drops in silence what is not taken at once, so it is never made to wait.
        assumed_rate = rate or DEFAULT_SAMPLE_RATE_HZ
        events = buffered(stamped(zeromq.events(name, host, port, dtype, assumed_rate), assumed_rate), float("inf"))
        return Content(events, dtype, rate, captures, may_retune=True)
    rate = rate or DEFAULT_SAMPLE_RATE_HZ
    commands = rtl_tcp.commands(rate, overrides.center_hz, gain_db)
    events = buffered(stamped(rtl_tcp.events(name, host, port, overrides.format, commands), rate), rate)
    return Content(events, raw.dtype_of(overrides.format or "cu8"), rate, captures)
