"""Software radios, through SoapySDR. The first channel of each direction is used.

A stream is closed whenever its direction is turned off, and not just deactivated. Only closing powers down the
transmitter of a Pluto or a bladeRF, and makes a HackRF's driver forget a buffer that was read in part.
"""

import os
import warnings
from collections.abc import Sequence
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from mcrim_fast.recordings.live import soapy_library
from mcrim_fast.recordings.live.device import BLOCK_S, NO_SAMPLES, Device, Overflow, Settings, Tuning
from mcrim_fast.recordings.live.soapy_library import RX, TX, Range
from mcrim_fast.support.arrays import Samples

_READ_TIMEOUT_US = 2000  # short, since the Red Pitaya's driver sleeps for all of it
_WRITE_TIMEOUT_US = 100_000
_TX_DELAY_S = 0.005  # for the synthesiser and the amplifier to settle
# After the last sample is due, a burst may still be in the driver's buffers. A HackRF has four on their way over USB.
_TAIL_BUFFERS = 4
_TAIL_S = 0.01
# How far a setting may be from the one asked for, as a share of it. The receiver follows that as a crystal's error.
_MAX_ERROR = 20e-6
_MIN_TUNING_TOLERANCE_HZ = 100.0  # at low frequencies, a synthesiser's step is more than that share
_MAX_NAMED_RANGES = 12


def _require_within(what: str, value: float, ranges: Sequence[Range]) -> None:
    """Some drivers take any value without a word, and then do something else. One that names no range is believed."""
    if ranges and not any(low <= value <= high for low, high in ranges):
        named = [f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in ranges]
        more = ", ..." if len(named) > _MAX_NAMED_RANGES else ""
        raise ValueError(f"its {what} must be {', '.join(named[:_MAX_NAMED_RANGES])}{more}; got {value:.10g}")


class SoapyDevice(Device):
    _shares_amplifier = False  # a HackRF keeps the gain that was set last, in either direction

    def _open(self, settings: Settings) -> None:
        self._library = soapy_library.load()
        self._call = self._library.call
        arguments = os.fsencode(self.name.partition(":")[2])
        try:
            self._device = self._call("makeStrArgs", arguments)
        except OSError as error:
            hint = "`SoapySDRUtil --find` lists the radios, and `SoapySDRUtil --info` the modules that are installed"
            raise OSError(f"{error}; {hint}") from None
        self._resources.callback(self._call, "unmake", self._device)
        self._streams: dict[int, int] = {}  # by direction, while it is on
        self._gains_db: dict[int, float] = {}  # by direction, unless automatic
        self.can_send = settings.tx is not None and self._call("getNumChannels", self._device, TX) > 0
        if settings.rx:
            if not self._call("getNumChannels", self._device, RX):
                raise ValueError("this radio cannot receive")
            self._set_up(RX, settings.rx)
        if settings.tx and self.can_send:
            self._set_up(TX, settings.tx)
            self.is_full_duplex = self._call("getFullDuplex", self._device, TX, 0)
            self._shares_amplifier = not self.is_full_duplex
            self._buffer_samples = self._measure_tx_buffer()
            self.tx_delay_s = _TX_DELAY_S
            self.latency_s = _TAIL_S + _TAIL_BUFFERS * self._buffer_samples / self.sample_rate

    def _set_up(self, direction: int, tuning: Tuning) -> None:
        channel = self._device, direction, 0
        self._set_rate(channel)
        if tuning.antenna is not None:
            antennas = self._library.strings("listAntennas", *channel)
            if tuning.antenna not in antennas:
                raise ValueError(f"its antennas are {', '.join(antennas) or 'not named'}; got {tuning.antenna}")
            self._call("setAntenna", *channel, tuning.antenna.encode())
        if tuning.center_hz is not None:
            self._tune(channel, tuning.center_hz)
        has_gain_control = direction == RX and self._call("hasGainMode", *channel)
        if has_gain_control:
            self._call("setGainMode", *channel, tuning.gain_db is None)
        if tuning.gain_db is not None:
            self._set_gain(channel, tuning.gain_db)
            self._gains_db[direction] = tuning.gain_db
        elif not has_gain_control:
            self._gains_db[direction] = self._call("getGain", *channel)

    def _new_stream(self, direction: int) -> int:
        return int(self._call("setupStream", self._device, direction, b"CF32", byref(c_size_t(0)), 1, None))

    def _measure_tx_buffer(self) -> int:
        stream = self._new_stream(TX)
        try:
            return max(int(self._call("getStreamMTU", self._device, stream)), 1)
        finally:
            self._call("closeStream", self._device, stream)

    def _set_rate(self, channel: tuple[int, int, int]) -> None:
        _require_within("--sample-rate", self.sample_rate, self._library.ranges("getSampleRateRange", *channel))
        self._call("setSampleRate", *channel, self.sample_rate)
        rate = self._call("getSampleRate", *channel)
        if abs(rate - self.sample_rate) > _MAX_ERROR * self.sample_rate:
            raise ValueError(f"it runs at {rate:.10g} samples a second, not {self.sample_rate:.10g}; see --sample-rate")

    def _tune(self, channel: tuple[int, int, int], center_hz: float) -> None:
        _require_within("frequency in Hz", center_hz, self._library.ranges("getFrequencyRange", *channel))
        self._call("setFrequency", *channel, center_hz, None)
        tuned_hz = self._call("getFrequency", *channel)
        if abs(tuned_hz - center_hz) > max(_MAX_ERROR * center_hz, _MIN_TUNING_TOLERANCE_HZ):
            raise ValueError(f"it tuned to {tuned_hz / 1e6:.10g} MHz, and not to {center_hz / 1e6:.10g} MHz")

    def _set_gain(self, channel: tuple[int, int, int], gain_db: float) -> None:
        limits = self._call("getGainRange", *channel)
        if limits.minimum == limits.maximum:
            warnings.warn(f"{self.name} names no range of gains, and may ignore the one given", stacklevel=1)
        else:
            _require_within("gain in dB", gain_db, [Range(limits.minimum, limits.maximum)])
        self._call("setGain", *channel, gain_db)

    def _switch(self, direction: int, is_on: bool) -> None:
        if is_on:
            if self._shares_amplifier and direction in self._gains_db:
                self._call("setGain", self._device, direction, 0, self._gains_db[direction])
            self._streams[direction] = self._new_stream(direction)
            self._command("activateStream", direction, 0, 0, 0)  # no flags, no time, and no limit on the samples
        elif direction in self._streams:
            try:
                self._deactivate(direction)
            finally:
                self._call("closeStream", self._device, self._streams.pop(direction))

    def _deactivate(self, direction: int) -> None:
        self._command("deactivateStream", direction, 0, 0)

    def _command(self, name: str, direction: int, *arguments: int) -> None:
        code = self._call(name, self._device, self._streams[direction], *arguments)
        if code:
            raise self._library.error(name, code)

    def _force_transmitter_off(self) -> None:
        if TX in self._streams:
            self._deactivate(TX)

    def _switch_receiver(self, is_on: bool) -> None:
        self._switch(RX, is_on)

    def _switch_transmitter(self, is_on: bool) -> None:
        self._switch(TX, is_on)

    def _read(self) -> Samples:
        block = np.empty(max(round(BLOCK_S * self.sample_rate), 1), np.complex64)
        buffers = byref(c_void_p(block.ctypes.data))
        flags_and_time = byref(c_int()), byref(c_longlong())
        count = self._call(
            "readStream", self._device, self._streams[RX], buffers, block.size, *flags_and_time, _READ_TIMEOUT_US
        )
        if count in (soapy_library.OVERFLOW, soapy_library.CORRUPTION):
            raise Overflow
        if count == soapy_library.TIMEOUT:
            return NO_SAMPLES
        if count < 0:
            raise self._library.error("readStream", count)
        return block if count == block.size else block[:count].copy()

    def _write(self, samples: Samples, ends_burst: bool) -> int:
        size = min(samples.size, self._buffer_samples)  # a driver that takes fewer might end the burst after those
        flags = c_int(soapy_library.END_BURST if ends_burst and size == samples.size else 0)
        buffers = byref(c_void_p(samples.ctypes.data))
        count = int(
            self._call(
                "writeStream", self._device, self._streams[TX], buffers, size, byref(flags), 0, _WRITE_TIMEOUT_US
            )
        )
        if count == soapy_library.UNDERFLOW or self._status() == soapy_library.UNDERFLOW:
            self._note_underflow()
        if count in (soapy_library.TIMEOUT, soapy_library.UNDERFLOW):
            return 0
        if count < 0:
            raise self._library.error("writeStream", count)
        return count

    def _status(self) -> int:
        results = byref(c_size_t()), byref(c_int()), byref(c_longlong())
        return int(self._call("readStreamStatus", self._device, self._streams[TX], *results, 0))

    def _padding(self, sent: int) -> int:
        """A HackRF's driver sends only whole buffers."""
        return self._buffer_samples - sent % self._buffer_samples
