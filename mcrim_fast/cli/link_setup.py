"""How a recording was made: from the options, else from what the file says, else the defaults."""

import dataclasses
from typing import TYPE_CHECKING, Any

from mcrim_fast.cli.options import ModemOptions
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ

if TYPE_CHECKING:
    from mcrim_fast.modem import Modem
    from mcrim_fast.recordings import Recording

BANDWIDTH = 125e3
_WAVEFORM = ("sf", "rates", "tones", "first_rate", "length")


def first_of(*values: Any) -> Any:
    return next(value for value in values if value is not None)


@dataclasses.dataclass
class Setup:
    modem: "Modem"
    sample_rate: float
    bandwidth: float
    offset_hz: float
    users: int  # senders are numbered below this

    @property
    def settings(self) -> dict[str, Any]:
        """SigMF keeps these, as `mcrim:` fields."""
        waveform = {name: self.modem.parameters[name] for name in _WAVEFORM}
        return {"modem": waveform, "bandwidth": self.bandwidth, "offset_hz": self.offset_hz, "users": self.users}


def stored_users(recording: "Recording") -> int:
    from mcrim_fast.support import checks

    return checks.count("mcrim:users", recording.settings.get("users", 1), 1, 1 << 20)


def of_recording(
    recording: "Recording", chosen: ModemOptions, bandwidth: float | None, offset_hz: float | None, users: int | None
) -> Setup:
    """A stored field is not looked at where an option replaces it."""
    from mcrim_fast.support import checks

    stored = recording.settings
    waveform = recording.settings.get("modem", {})
    if not isinstance(waveform, dict) or not set(waveform) <= set(_WAVEFORM):
        raise ValueError(f"mcrim:modem may hold {', '.join(_WAVEFORM)}; got {checks.shown(waveform)}")
    if chosen.sf not in (None, waveform.get("sf")):
        waveform = {**waveform, "length": None}
    return Setup(
        chosen.modem(**waveform),
        first_of(recording.sample_rate, DEFAULT_SAMPLE_RATE_HZ),
        checks.bandwidth(first_of(bandwidth, stored.get("bandwidth"), BANDWIDTH)),
        checks.number("mcrim:offset_hz", first_of(offset_hz, stored.get("offset_hz"), 0)),
        stored_users(recording) if users is None else users,
    )
