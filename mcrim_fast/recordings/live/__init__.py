"""Radios on the network. Nothing connects until the samples are asked for."""

import re
import urllib.parse

from mcrim_fast.recordings import raw
from mcrim_fast.recordings.live import rtl_tcp, zeromq
from mcrim_fast.recordings.live.buffer import buffered
from mcrim_fast.recordings.recording import USUAL_RATE, Capture, Content
from mcrim_fast.recordings.wishes import Wishes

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


def assumptions(name: str, wishes: Wishes) -> list[str]:
    is_untuned = _split(name)[0] == "rtl_tcp" and wishes.center_hz is None
    return ["that the server is tuned already; by default it is at 100 MHz"] if is_untuned else []


def open_address(name: str, wishes: Wishes, gain_db: float | None) -> Content:
    scheme, host, port = _split(name)
    rate = wishes.sample_rate
    captures = [Capture(0, wishes.center_hz)]
    if scheme == "zmq":
        if gain_db is not None:
            raise ValueError("only rtl_tcp takes a gain")
        kind = raw.kind_of(wishes.format or "cf32")
        # A publisher drops in silence what is not taken at once, so it is never made to wait.
        events = buffered(zeromq.events(name, host, port, kind, rate or USUAL_RATE), float("inf"))
        return Content(events, kind, rate, captures, may_retune=True)
    rate = rate or USUAL_RATE
    commands = rtl_tcp.commands(rate, wishes.center_hz, gain_db)
    events = buffered(rtl_tcp.events(name, host, port, wishes.format, commands), rate)
    return Content(events, raw.kind_of(wishes.format or "cu8"), rate, captures)
