"""How a recording was made: from the options, else from what the file says, else the defaults."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mcrim_fast.cli.options import ModemOptions
from mcrim_fast.support import defaults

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


def usual_rate(is_real: bool) -> float:
    return defaults.VOICE_SAMPLE_RATE_HZ if is_real else defaults.DEFAULT_SAMPLE_RATE_HZ


def usual_bandwidth(is_real: bool) -> float:
    return defaults.VOICE_BANDWIDTH_HZ if is_real else BANDWIDTH


def band(
    is_real: bool, sample_rate: float | None, bandwidth: float | None, offset_hz: float | None
) -> tuple[float, float, float]:
    """Return these three, with the usual value for any that is None. Real samples are taken for a voice radio's."""
    from mcrim_fast.support import checks

    sample_rate = first_of(sample_rate, usual_rate(is_real))
    bandwidth = checks.bandwidth(first_of(bandwidth, usual_bandwidth(is_real)))
    offset_hz = first_of(offset_hz, defaults.VOICE_OFFSET_HZ if is_real else 0)
    return sample_rate, bandwidth, offset_hz


def check_real_channel(sample_rate: float, bandwidth: float, offset_hz: float) -> None:
    """Real samples hold a mirror image of each signal, which must not overlap it."""
    from mcrim_fast.dsp.pulse import ROLL_OFF

    half_width_hz = (1 + ROLL_OFF) * bandwidth / 2
    if not half_width_hz <= abs(offset_hz) <= sample_rate / 2 - half_width_hz:
        rule = f"real samples, as on one channel of sound, hold 0 to {sample_rate / 2:g} Hz"
        span = f"{offset_hz - half_width_hz:g} to {offset_hz + half_width_hz:g} Hz"
        raise ValueError(f"{rule}, and the signal would fill {span}; see --bandwidth and --offset-hz")


def stored_users(recording: "Recording") -> int:
    from mcrim_fast.support import checks

    return checks.count("mcrim:users", recording.settings.get("users", 1), 1, 1 << 20)


def of_recording(
    recording: "Recording", chosen: ModemOptions, bandwidth: float | None, offset_hz: float | None, users: int | None
) -> Setup:
    """A stored field is not looked at where an option replaces it."""
    from mcrim_fast.recordings.recording import has_real_samples
    from mcrim_fast.support import checks

    stored = recording.settings
    waveform = recording.settings.get("modem", {})
    if not isinstance(waveform, dict) or not set(waveform) <= set(_WAVEFORM):
        raise ValueError(f"mcrim:modem may hold {', '.join(_WAVEFORM)}; got {checks.shown(waveform)}")
    if chosen.sf not in (None, waveform.get("sf")):
        waveform = {**waveform, "length": None}
    if offset_hz is None and stored.get("offset_hz") is not None:
        offset_hz = checks.number("mcrim:offset_hz", stored["offset_hz"])
    if bandwidth is None:
        bandwidth = stored.get("bandwidth")
    return Setup(
        chosen.modem(**waveform),
        *band(has_real_samples(recording), recording.sample_rate, bandwidth, offset_hz),
        stored_users(recording) if users is None else users,
    )


def warn_of_overruled_settings(recording: "Recording", setups: Sequence[Setup], offsets_hz: Sequence[float]) -> None:
    """Name each of the recording's `mcrim:` fields that no setup and no channel has kept."""
    from mcrim_fast.recordings.overrides import warn_of_overruling

    stored = {**recording.settings.get("modem", {}), **recording.settings}
    used = {name: [setup.modem.parameters[name] for setup in setups] for name in _WAVEFORM}
    used |= {"bandwidth": [setups[0].bandwidth], "offset_hz": list(offsets_hz)}
    if stored.get("sf") not in used["sf"]:
        del used["length"]  # which follows the sf
    for name, values in used.items():
        if values and stored.get(name) not in values:
            warn_of_overruling(f"setting --{name.replace('_', '-')}", values[0], stored.get(name))
