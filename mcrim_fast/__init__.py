"""A fast modem for MCR-IM, multiple chirp rate index modulation. docs/api.md lists what is public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcrim_fast.channel import Multipath, Nakagami, Offsets, Rician
    from mcrim_fast.gateway import Gateway
    from mcrim_fast.modem import Modem
    from mcrim_fast.radio import Packet, Receiver, Transmitter, WidebandReceiver
    from mcrim_fast.simulation import Curve, simulate

__version__ = "0.4.0"
__all__ = [
    "Curve",
    "Gateway",
    "Modem",
    "Multipath",
    "Nakagami",
    "Offsets",
    "Packet",
    "Receiver",
    "Rician",
    "Transmitter",
    "WidebandReceiver",
    "simulate",
]

# Names load on first use, so that `mcrim --help` does not wait for Numba.
_HOMES = {
    "Gateway": "gateway",
    "Modem": "modem",
    **dict.fromkeys(["Multipath", "Nakagami", "Offsets", "Rician"], "channel"),
    "Packet": "radio",
    "Receiver": "radio",
    "Transmitter": "radio",
    "WidebandReceiver": "radio",
    "Curve": "simulation",
    "simulate": "simulation",
}
_MODULES = ("analysis", "baselines", "channel", "recordings", "simulation")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
