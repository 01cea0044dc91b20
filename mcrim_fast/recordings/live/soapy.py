"""Software radios, through SoapySDR. The first channel of each direction is used.

Unless its driver is known to keep streams, one is closed whenever its direction is turned off. Only that powers down
the transmitter of a Pluto or a bladeRF, and makes a HackRF's driver forget a buffer that was read in part.
"""

import itertools
import os
import re
import warnings
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from mcrim_fast.recordings.live import quirks, soapy_library
from mcrim_fast.recordings.live.device import BLOCK_S, Device, Overflow, Settings, Tuning
from mcrim_fast.recordings.live.soapy_channel import Channel
from mcrim_fast.recordings.live.soapy_library import RX, TX
from mcrim_fast.support.arrays import Samples

_READ_TIMEOUT_US = 2000  # short, since the Red Pitaya's driver sleeps for all of it
_WRITE_TIMEOUT_US = 100_000
_TX_DELAY_S = 0.005  # for the synthesiser and the amplifier to settle
# After the last sample is due, a burst may still be in the driver's buffers. A HackRF has four on their way over USB,
# and an eighth of one in itself.
_TAIL_BUFFERS = 4.125
_TAIL_S = 0.01
# An MTU that fits in one Ethernet frame is that of a network, and says nothing of the radio at its other end.
_MAX_DATAGRAM_SAMPLES = 1500 // 2
_NETWORK_DELAY_S = 0.1  # as on a busy wireless network
_MAX_REPORTS = 100  # at once, in case a driver never runs out of them
_DRIVER_ARGUMENT = re.compile(r"\bdriver\s*=([^,]*)")


class _Stream:
    """It counts its samples, so that no call crosses the end of one of the radio's buffers.

    If such a call times out, the HackRF's driver 0.3.3 has still used up the rest of that buffer.
    """

    def __init__(self, handle: int, mtu_samples: int, known: quirks.Quirks | None) -> None:
        self.handle = handle
        self.moved_samples = 0
        self.crosses_network = mtu_samples <= _MAX_DATAGRAM_SAMPLES
        self._mtu_samples = mtu_samples
        unknown_buffer_samples = quirks.LARGEST_BUFFER_SAMPLES if self.crosses_network else 0
        self.buffer_samples = max(mtu_samples, known.buffer_samples if known else unknown_buffer_samples)

    @property
    def room_samples(self) -> int:
        """The most that the next call may move."""
        return min(self._mtu_samples, self.buffer_samples - self.moved_samples % self.buffer_samples)


class SoapyDevice(Device):
    def _open(self, settings: Settings) -> None:
        self._library = soapy_library.load()
        self._call = self._library.call
        self._make()
        self._channels: dict[int, Channel] = {}  # by direction, as are the streams
        self._streams: dict[int, _Stream] = {}
        self._resources.callback(self._close_streams)
        self._is_calibrated = False
        self._has_overflowed = False
        self._shares_amplifier = False  # a HackRF keeps the gain that was set last, in either direction
        self.can_send = settings.tx is not None and self._call("getNumChannels", self._device, TX) > 0
        if settings.rx:
            if not self._call("getNumChannels", self._device, RX):
                raise ValueError("this radio cannot receive")
            self._set_up(RX, settings.rx)
        if settings.tx and self.can_send:
            self._set_up(TX, settings.tx)
            self._measure_transmitter()
        if self.sample_rate < self._quirks.min_advised_rate:
            advice = f"its makers advise --sample-rate {self._quirks.min_advised_rate / 1e6:g}M or more"
            warnings.warn(f"{self.name}: {advice}, for its filter and its converters", stacklevel=1)

    def _make(self) -> None:
        arguments = self.name.partition(":")[2]
        try:
            self._device = self._call("makeStrArgs", os.fsencode(arguments))
        except OSError as error:
            hint = "`SoapySDRUtil --find` lists the radios, and `SoapySDRUtil --info` the modules that are installed"
            raise OSError(f"{error}; {hint}") from None
        self._resources.callback(self._call, "unmake", self._device)
        names = _DRIVER_ARGUMENT.findall(arguments)
        names += [self._library.string(key, self._device) for key in ("getDriverKey", "getHardwareKey")]
        if self._call("getNumChannels", self._device, RX):
            names += Channel(self._library, self._device, RX).gain_elements
        self._known = quirks.known_for(names)
        self._quirks = self._known or quirks.Quirks()

    def _set_up(self, direction: int, tuning: Tuning) -> None:
        channel = self._channels[direction] = Channel(self._library, self._device, direction)
        channel.set_rate(self.sample_rate)
        channel.set_filter(self._quirks.filter_share * self.sample_rate)
        if tuning.antenna is not None:
            channel.set_antenna(tuning.antenna)
        if tuning.center_hz is not None:
            channel.tune(tuning.center_hz)
        if direction == RX and channel.set_automatic_gain(tuning.gain_db is None):
            return
        low_db, high_db = channel.gain_range_db
        if tuning.gain_db is not None:
            channel.set_gain(tuning.gain_db, self._quirks.counts_gain_down)
            if low_db == high_db:
                warnings.warn(f"{self.name} names no range of gains, and may ignore the one given", stacklevel=1)
        elif direction == TX and channel.is_at_lowest_gain:
            advice = f"give it a gain from {low_db:g} to {high_db:g} dB"
            warnings.warn(
                f"{self.name} transmits at its lowest gain, so it will hardly be heard; {advice}", stacklevel=1
            )
        channel.hold_gain()

    def _measure_transmitter(self) -> None:
        self.is_full_duplex = self._call("getFullDuplex", self._device, TX, 0)
        self._shares_amplifier = not self.is_full_duplex
        stream = self._stream(TX)
        self._put_away(TX)
        self.buffer_samples = stream.buffer_samples
        self.tx_delay_s = _TX_DELAY_S
        self.latency_s = _TAIL_S + _TAIL_BUFFERS * stream.buffer_samples / self.sample_rate
        if stream.crosses_network:
            self.latency_s += _NETWORK_DELAY_S

    def _stream(self, direction: int) -> _Stream:
        """Return that direction's stream, which is set up if there is none."""
        if direction not in self._streams:
            keywords = quirks.STREAM_ARGUMENTS | (quirks.ONCE_CALIBRATED if self._is_calibrated else {})
            arguments = byref(soapy_library.keywords(keywords))
            handle = self._call("setupStream", self._device, direction, b"CF32", byref(c_size_t(0)), 1, arguments)
            mtu_samples = max(self._call("getStreamMTU", self._device, handle), 1)
            self._streams[direction] = _Stream(handle, mtu_samples, self._known)
        return self._streams[direction]

    def _put_away(self, direction: int) -> None:
        if not self._quirks.keeps_streams:
            self._call("closeStream", self._device, self._streams.pop(direction).handle)

    def _close_streams(self) -> None:
        while self._streams:
            self._call("closeStream", self._device, self._streams.popitem()[1].handle)

    def _turn_on(self, direction: int) -> None:
        stream = self._stream(direction)
        stream.moved_samples = 0
        self._command("activateStream", stream, 0, 0, 0)  # no flags, no time, and no limit on the samples
        self._is_calibrated = True
        # Only now, since Debian's HackRF driver switches the amplifier only for the direction that is on.
        if self._shares_amplifier or (direction == TX and self._quirks.leaks_when_idle):
            self._channels[direction].restore_gain()

    def _turn_off(self, direction: int) -> None:
        if direction in self._streams:
            try:
                self._deactivate(self._streams[direction])
            finally:
                self._put_away(direction)

    def _deactivate(self, stream: _Stream) -> None:
        self._command("deactivateStream", stream, 0, 0)

    def _command(self, name: str, stream: _Stream, *arguments: int) -> None:
        code = self._call(name, self._device, stream.handle, *arguments)
        if code:
            raise self._library.error(name, code)

    def _quieten_transmitter(self) -> None:
        if self._quirks.leaks_when_idle and TX in self._channels:
            self._channels[TX].lower_gain()

    def _force_transmitter_off(self) -> None:
        if TX in self._streams:
            self._deactivate(self._streams[TX])

    def _switch_receiver(self, is_on: bool) -> None:
        if not is_on:
            self._turn_off(RX)
            return
        is_first = not self._is_calibrated
        self._turn_on(RX)
        if is_first and not self._is_keyed:  # only now, since the transmitter is to be calibrated at its own gain
            self._quieten_transmitter()

    def _switch_transmitter(self, is_on: bool) -> None:
        if is_on:
            self._turn_on(TX)
        else:
            self._turn_off(TX)
            self._quieten_transmitter()

    def _read(self) -> Samples:
        """A block takes many calls where the MTU is small. An overflow waits for the samples before it to be out."""
        stream = self._streams[RX]
        block = np.empty(max(round(BLOCK_S * self.sample_rate), 1), np.complex64)
        address = block.ctypes.data
        filled = 0
        while filled < block.size and not self._has_overflowed:
            count = self._read_into(stream, address + filled * block.itemsize, block.size - filled)
            if not count:
                break
            filled += count
        if self._has_overflowed and not filled:
            self._has_overflowed = False
            raise Overflow
        return block if filled == block.size else block[:filled].copy()

    def _read_into(self, stream: _Stream, address: int, max_samples: int) -> int:
        size = min(max_samples, stream.room_samples)
        arguments = byref(c_void_p(address)), size, byref(c_int()), byref(c_longlong()), _READ_TIMEOUT_US
        count = int(self._call("readStream", self._device, stream.handle, *arguments))
        self._has_overflowed = count in (soapy_library.OVERFLOW, soapy_library.CORRUPTION)
        if self._has_overflowed or count == soapy_library.TIMEOUT:
            return 0
        if count < 0:
            raise self._library.error("readStream", count)
        stream.moved_samples += count
        return count

    def _write(self, samples: Samples, ends_burst: bool) -> int:
        stream = self._streams[TX]
        size = min(samples.size, stream.room_samples)
        flags = c_int(soapy_library.END_BURST if ends_burst and size == samples.size else 0)
        arguments = byref(c_void_p(samples.ctypes.data)), size, byref(flags), 0, _WRITE_TIMEOUT_US
        count = int(self._call("writeStream", self._device, stream.handle, *arguments))
        if count < 0 and count not in (soapy_library.TIMEOUT, soapy_library.UNDERFLOW):
            raise self._library.error("writeStream", count)
        taken = max(count, 0)
        stream.moved_samples += taken
        # The status is asked for only once a buffer, since some drivers are slow to answer.
        is_buffer_full = stream.moved_samples % stream.buffer_samples < taken
        if count == soapy_library.UNDERFLOW or (is_buffer_full and self._has_run_dry(stream)):
            self._note_underflow()
        return taken

    def _has_run_dry(self, stream: _Stream) -> bool:
        """All reports that wait are taken, or one from before the first buffer would count for a later one."""
        results = byref(c_size_t()), byref(c_int()), byref(c_longlong())
        codes = (self._call("readStreamStatus", self._device, stream.handle, *results, 0) for _ in range(_MAX_REPORTS))
        return bool(list(itertools.takewhile(lambda code: code == soapy_library.UNDERFLOW, codes)))

    def _padding(self, sent: int) -> int:
        """A HackRF's driver sends only whole buffers."""
        return self.buffer_samples - sent % self.buffer_samples
