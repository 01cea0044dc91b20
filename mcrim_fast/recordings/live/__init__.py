"""Radios on the network. Nothing connects until the samples are asked for."""

import re
import urllib.parse

from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.live import rtl_tcp, zeromq
from mcrim_fast.recordings.live.buffer import buffered
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import Capture, Content
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ

_PORTS = {"rtl_tcp": 1234, "zmq": None}


def is_address(name: str) -> bool:
    return bool(re.match(r"[a-z_]{2,}://", name, re.IGNORECASE))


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


def assumptions(name: str, overrides: Overrides) -> list[str]:
    scheme, _, _ = _split(name)
    is_untuned = scheme == "rtl_tcp" and overrides.center_hz is None
    return ["that the server is tuned already; by default it is at 100 MHz"] if is_untuned else []


def open_address(name: str, overrides: Overrides, gain_db: float | None) -> Content:
    scheme, host, port = _split(name)
    rate = overrides.sample_rate
    captures = [Capture(0, overrides.center_hz)]
    if scheme == "zmq":
        if gain_db is not None:
            raise ValueError("only rtl_tcp takes a gain")
        dtype = raw.dtype_of(overrides.format or "cf32")
        # A publisher drops in silence what is not taken at once, so it is never made to wait.
        events = buffered(zeromq.events(name, host, port, dtype, rate or DEFAULT_SAMPLE_RATE_HZ), float("inf"))
        return Content(events, dtype, rate, captures, may_retune=True)
    rate = rate or DEFAULT_SAMPLE_RATE_HZ
    commands = rtl_tcp.commands(rate, overrides.center_hz, gain_db)
    events = buffered(rtl_tcp.events(name, host, port, overrides.format, commands), rate)
    return Content(events, raw.dtype_of(overrides.format or "cu8"), rate, captures)
