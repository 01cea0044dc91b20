"""A voice radio's sound card, through `sounddevice`. Its samples are real, on one channel or one side of two."""

import collections
import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mcrim_fast.recordings.live.device import NO_SAMPLES, Device, Overflow, Settings
from mcrim_fast.recordings.live.rigctld import PushToTalk
from mcrim_fast.recordings.sides import SIDES
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import Samples
from mcrim_fast.support.defaults import VOICE_OFFSET_HZ

_READ_S = 0.02  # far shorter than a symbol in a voice channel
_LATENCY_S = 0.2  # of the card's buffer, which carries it over the moments in which our threads do not run
_TX_DELAY_S = 0.3  # for VOX to act, and for the other side's squelch to open
_TAIL_S = 0.05  # of silence, for the radio's own filters
_LEADER_AMPLITUDE = 0.4  # about the level of a frame


def sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise OSError('sound cards need an extra; in the checkout, run `pip install ".[audio]"`') from None
    except OSError as error:
        raise OSError(f"{error}; install it, as by `apt install libportaudio2`") from None
    return sounddevice


def _card_named(name: str, direction: str) -> int | None:
    """Return the card's number, or None for the system's own. Windows lists each card once for each host API."""
    if name.isascii() and name.isdigit():
        return int(name)
    words = name.lower().split()
    if words in ([], ["default"]):
        return None
    library = sounddevice()
    ranked = collections.defaultdict(list)
    for card in library.query_devices():
        api = card["hostapi"]
        full_name = f"{card['name']}, {library.query_hostapis(api)['name']}".lower()
        if card[f"max_{direction}_channels"] and all(word in full_name for word in words):
            is_exact = name.lower() in (card["name"].lower(), full_name)
            ranked[not is_exact, api != library.default.hostapi, api].append(card)
    if not ranked:
        raise ValueError(f"no sound card with an {direction} has that name")
    best, *others = ranked[min(ranked)]
    if others:
        listed = ", ".join(f"{card['index']} ({card['name']})" for card in [best, *others])
        raise ValueError(f"several sound cards have that name, so give one's number: {listed}")
    return int(best["index"])


class AudioDevice(Device):
    is_full_duplex = False
    tx_delay_s = _TX_DELAY_S
    latency_s = _LATENCY_S

    def _open(self, settings: Settings) -> None:
        self._library = sounddevice()
        self._channels = 1 if settings.side is None else len(SIDES)
        self._column = 0 if settings.side is None else SIDES.index(checks.choice("--side", settings.side, SIDES))
        self._push_to_talk = None
        self.can_send = settings.tx is not None
        if settings.rx:
            self._input = self._stream(self._library.InputStream, "input")
        if settings.tx:
            self._output = self._stream(self._library.OutputStream, "output")
        if settings.tx and settings.rigctld is not None:
            self._push_to_talk = PushToTalk(settings.rigctld)
            self._resources.callback(self._push_to_talk.close)

    @contextlib.contextmanager
    def _port_audio(self) -> Iterator[None]:
        try:
            yield
        except self._library.PortAudioError as error:
            raise OSError(str(error)) from None

    def _stream(self, kind: Any, direction: str) -> Any:
        try:
            card = _card_named(self.name.partition(":")[2], direction)
            stream = kind(self.sample_rate, device=card, channels=self._channels, dtype="float32", latency=_LATENCY_S)
        except (ValueError, OverflowError, self._library.PortAudioError) as error:
            cause = " ".join(str(error).split())
            raise OSError(f"{cause}; `python -m sounddevice` lists the sound cards") from None
        self._resources.callback(stream.close)
        return stream

    def _switch_receiver(self, is_on: bool) -> None:
        with self._port_audio():
            if is_on:
                self._input.start()
            else:
                self._input.abort()

    def _read(self) -> Samples:
        """It reads only what is there, since a read that waits for an unplugged card cannot be stopped."""
        size = round(_READ_S * self.sample_rate)
        with self._port_audio():
            if self._input.read_available < size:
                return NO_SAMPLES
            values, has_overflowed = self._input.read(size)
        if has_overflowed:
            raise Overflow
        return np.asarray(values[:, self._column], np.complex64)

    def _switch_transmitter(self, is_on: bool) -> None:
        with self._port_audio():
            if is_on:
                self._key(True)
                self._output.start()
                return
            try:
                self._key(False)
            finally:
                self._output.abort()

    def _key(self, is_on: bool) -> None:
        if self._push_to_talk:
            self._push_to_talk.switch(is_on)

    def _leader(self, size: int) -> Samples:
        """VOX needs a sound to act on. A tone in the middle of a voice channel passes every radio's filters."""
        cycles = VOICE_OFFSET_HZ / self.sample_rate * np.arange(size)
        return np.asarray(_LEADER_AMPLITUDE * np.sin(2 * np.pi * cycles), np.complex64)

    def _padding(self, sent: int) -> int:
        """On ALSA, stopping drops what is buffered. So silence must fill the buffer behind the last frame."""
        return round((float(self._output.latency) + _TAIL_S) * self.sample_rate)

    def _write(self, samples: Samples, ends_burst: bool) -> int:
        values = np.zeros((samples.size, self._channels), np.float32)
        values[:, self._column] = samples.real
        with self._port_audio():
            has_underflowed = self._output.write(values)
        if has_underflowed:
            self._note_underflow()
        return samples.size
