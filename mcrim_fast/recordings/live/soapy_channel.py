"""One direction of a SoapySDR radio: its rate, filter, antenna, frequency and gain, each set and then checked."""

import math
from collections.abc import Sequence
from typing import Any

from mcrim_fast.recordings.live.soapy_library import Library, Range
from mcrim_fast.recordings.recording import MAX_CRYSTAL_ERROR, is_same_rate

_MIN_TUNING_TOLERANCE_HZ = 100.0  # at low frequencies, a synthesiser's step is more than a crystal's error
_MAX_NAMED_RANGES = 12


def _is_within(value: float, ranges: Sequence[Range]) -> bool:
    """A driver that names no range is believed. Its limits may be rounded."""
    return not ranges or any(math.isclose(value, min(max(value, low), high)) for low, high in ranges)


def _require_within(what: str, value: float, ranges: Sequence[Range]) -> None:
    """Some drivers take any value without a word, even read it back, and then do something else."""
    if not _is_within(value, ranges):
        named = [f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in ranges]
        more = ", ..." if len(named) > _MAX_NAMED_RANGES else ""
        raise ValueError(f"its {what} must be {', '.join(named[:_MAX_NAMED_RANGES])}{more}; got {value:.10g}")


class Channel:
    def __init__(self, library: Library, device: int, direction: int) -> None:
        self._library = library
        self._address = device, direction, 0
        self._gains_db: dict[str, float] = {}  # by element, as `hold_gain` found them

    def _call(self, name: str, *arguments: Any) -> Any:
        return self._library.call(name, *self._address, *arguments)

    def _ranges(self, name: str) -> list[Range]:
        return self._library.ranges(name, *self._address)

    def set_rate(self, rate: float) -> None:
        """The list of rates counts only afterwards: a USRP lists divisors of its clock, and moves that to suit."""
        try:
            self._call("setSampleRate", rate)
        finally:
            _require_within("--sample-rate", rate, self._ranges("getSampleRateRange"))
        true_rate = self._call("getSampleRate")
        if not is_same_rate(true_rate, rate):
            raise ValueError(f"it runs at {true_rate:.10g} samples a second, not {rate:.10g}; see --sample-rate")

    def set_filter(self, bandwidth_hz: float) -> None:
        """The driver rounds it to a filter that the radio has, but may refuse one beyond them all."""
        limits_hz = [hz for offered in self._ranges("getBandwidthRange") for hz in offered] or [bandwidth_hz]
        self._call("setBandwidth", min(max(bandwidth_hz, min(limits_hz)), max(limits_hz)))

    def set_antenna(self, antenna: str) -> None:
        antennas = self._library.strings("listAntennas", *self._address)
        if antenna not in antennas:
            raise ValueError(f"its antennas are {', '.join(antennas) or 'not named'}; got {antenna}")
        self._call("setAntenna", antenna.encode())

    def tune(self, center_hz: float) -> None:
        _require_within("frequency in Hz", center_hz, self._ranges("getFrequencyRange"))
        self._call("setFrequency", center_hz, None)
        tuned_hz = self._call("getFrequency")
        if abs(tuned_hz - center_hz) > max(MAX_CRYSTAL_ERROR * center_hz, _MIN_TUNING_TOLERANCE_HZ):
            raise ValueError(f"it tuned to {tuned_hz / 1e6:.10g} MHz, and not to {center_hz / 1e6:.10g} MHz")

    def set_automatic_gain(self, is_wanted: bool) -> bool:
        """Return whether the gain is now automatic."""
        if not self._call("hasGainMode"):
            return False
        self._call("setGainMode", is_wanted)
        return is_wanted

    @property
    def gain_elements(self) -> list[str]:
        return self._library.strings("listGains", *self._address)

    @property
    def gain_range_db(self) -> Range:
        limits = self._call("getGainRange")
        return Range(limits.minimum, limits.maximum)

    @property
    def is_at_lowest_gain(self) -> bool:
        low_db, high_db = self.gain_range_db
        return bool(self._call("getGain") <= low_db < high_db)

    def set_gain(self, gain_db: float, counts_down: bool) -> None:
        low_db, high_db = limits = self.gain_range_db
        if low_db < high_db:
            _require_within("gain in dB", gain_db, [limits])
        self._call("setGain", low_db + high_db - gain_db if counts_down else gain_db)

    def hold_gain(self) -> None:
        """Note the gain by its elements, since a total that is read and written back is shared out anew.

        Near its top, a HackRF's driver gives an element more than it takes, which then stays where it was.
        """
        for element in self.gain_elements:
            limits = self._call("getGainElementRange", element.encode())
            gain_db = self._call("getGainElement", element.encode())
            self._gains_db[element] = min(gain_db, limits.maximum)
            if gain_db > limits.maximum:
                self._call("setGainElement", element.encode(), limits.maximum)

    def restore_gain(self) -> None:
        for element, gain_db in self._gains_db.items():
            self._call("setGainElement", element.encode(), gain_db)

    def lower_gain(self) -> None:
        """Set each element to its lowest, until `restore_gain`."""
        for element in self._gains_db:
            limits = self._call("getGainElementRange", element.encode())
            self._call("setGainElement", element.encode(), limits.minimum)
