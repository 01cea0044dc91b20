"""What all two-way devices share: taking turns, noticing a radio that has gone, and never leaving it keyed."""

import abc
import contextlib
import itertools
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from mcrim_fast.recordings.live import buffer
from mcrim_fast.recordings.recording import Capture, Event
from mcrim_fast.support.arrays import Samples
from mcrim_fast.support.ctrl_c import POLL_S

BLOCK_S = 0.004  # of one read. Lower: more calls. Higher: packets come later.
_RETRY_S = 0.001  # after a call that moved nothing, since a driver may give up at once
_MAX_SILENCE_BLOCKS = 16  # at once, which bounds the memory after the machine has slept
_CLOSING_S = 2.0  # a driver's call that takes longer hangs, and closing does not wait for it
NO_SAMPLES: Samples = np.empty(0, np.complex64)


class Tuning(NamedTuple):
    """The settings of one direction. None leaves a setting to the device."""

    center_hz: float | None = None
    gain_db: float | None = None
    antenna: str | None = None


class Settings(NamedTuple):
    sample_rate: float
    rx: Tuning | None = None  # None if it is not to receive
    tx: Tuning | None = None
    is_full_duplex: bool | None = None  # None asks the device
    tx_delay_s: float | None = None  # from keying up to the first frame
    rigctld: str | None = None  # HOST:PORT
    level: float = 1.0  # scales all that is sent
    side: str | None = None  # of a stereo sound card


class Overflow(Exception):
    """Samples were lost before this read."""


@contextlib.contextmanager
def _unless_stuck(lock: threading.Lock) -> Iterator[bool]:
    """Hold the lock if it comes free in time, and yield whether it did."""
    is_held = lock.acquire(timeout=_CLOSING_S)
    try:
        yield is_held
    finally:
        if is_held:
            lock.release()


class Device(abc.ABC):
    """One thread may take its `events` while another calls `send`, and any may `close` it."""

    # What a subclass finds out as it opens.
    can_send = True
    is_full_duplex = True
    tx_delay_s = 0.0
    latency_s = 0.0  # that samples may spend in its buffers
    max_write_s = 0.05  # that is handed over at once, so that a transmission can be broken off
    buffer_samples = 1  # that it must have been given, before it sends any of them

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.sample_rate = settings.sample_rate
        self.keyed_s = 0.0  # over all transmissions
        self._level = np.float32(settings.level)
        self._burst_samples = 0  # that the present transmission has handed over
        self._has_underflowed = False
        self._resources = contextlib.ExitStack()
        self._reading = threading.Lock()
        self._sending = threading.Lock()
        self._is_receiving = False
        self._is_muted = False
        self._is_keyed = False
        self._is_closed = False
        try:
            with self._naming():
                self._open(settings)
        except BaseException:
            self._resources.close()
            raise
        if settings.is_full_duplex is not None:
            self.is_full_duplex = settings.is_full_duplex
        if settings.tx_delay_s is not None:
            self.tx_delay_s = settings.tx_delay_s

    @property
    def turnaround_s(self) -> float:
        """From the decision to send until a device like this one has handed over the first frame's start."""
        return self.tx_delay_s + self.latency_s

    @abc.abstractmethod
    def _open(self, settings: Settings) -> None:
        """Set it up, with both directions off. What must be released goes into `_resources`."""

    @abc.abstractmethod
    def _switch_receiver(self, is_on: bool) -> None: ...

    @abc.abstractmethod
    def _read(self) -> Samples:
        """Return the next samples, or none after a short wait. It may raise Overflow."""

    @abc.abstractmethod
    def _switch_transmitter(self, is_on: bool) -> None: ...

    @abc.abstractmethod
    def _write(self, samples: Samples, ends_burst: bool) -> int:
        """Return how many samples it took, which may be none after a short wait."""

    def _note_underflow(self) -> None:
        """Called from `_write`. Before its first buffer a transmitter is always empty, which is no fault."""
        if self._burst_samples >= self.buffer_samples:
            self._has_underflowed = True

    def _force_transmitter_off(self) -> None:
        """Turn it off though a write hangs."""
        self._switch_transmitter(False)

    def _leader(self, size: int) -> Samples:
        """Return what is sent before the first frame, while the transmitter comes up."""
        return np.zeros(size, np.complex64)

    def _padding(self, sent: int) -> int:
        """Return how many zeros must follow so many samples, to push all of them out."""
        return 1

    @contextlib.contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None
        except OSError as error:
            raise OSError(f"{self.name}: {error.strerror or error}") from None

    def _set_receiving(self, is_on: bool) -> None:
        if is_on != self._is_receiving:
            self._is_receiving = is_on
            self._switch_receiver(is_on)

    def _set_keyed(self, is_on: bool) -> None:
        """It counts as keyed from before a try to key it until it is known to be off, so `close` tries again."""
        if is_on or self._is_keyed:
            self._is_keyed = True
            self._switch_transmitter(is_on)
            self._is_keyed = is_on

    def events(self) -> Iterator[Event]:
        """Yield what it receives until it is closed. While a half-duplex device sends, that is silence."""
        with self._naming():
            block = self._first_block()
            start_s = last_s = time.monotonic()
            count = 0
            while not self._is_closed:
                count += block.size
                yield block
                behind_clock_samples = round((time.monotonic() - start_s) * self.sample_rate) - count
                try:
                    block = self._next_block(behind_clock_samples)
                except Overflow:  # drivers do not say how much is lost, so the clock must
                    block = NO_SAMPLES
                    lost = max(behind_clock_samples, 1)
                    count += lost
                    yield Capture(lost=lost)
                last_s = self._check_flow(block.size, last_s, "nothing came")

    def _first_block(self) -> Samples:
        start_s = time.monotonic()
        while not self._is_closed:
            with contextlib.suppress(Overflow):
                if (block := self._next_block(0)).size:
                    return block
            self._check_flow(0, start_s, "nothing came")
        return NO_SAMPLES

    def _next_block(self, behind_clock_samples: int) -> Samples:
        if self._is_muted:
            time.sleep(BLOCK_S)
            block_samples = round(BLOCK_S * self.sample_rate)
            # As much silence as the clock asks for. Some must come in any case, or the device would seem to be gone.
            size = max(behind_clock_samples, block_samples // 2, 1)
            return np.zeros(min(size, _MAX_SILENCE_BLOCKS * block_samples + 1), np.complex64)
        with self._reading:
            if self._is_muted or self._is_closed:
                return NO_SAMPLES
            self._set_receiving(True)
            return self._read()

    @staticmethod
    def _check_flow(moved: int, last_s: float, fault: str) -> float:
        """Return when samples last moved. Many drivers show an unplugged radio only by timing out for ever."""
        now_s = time.monotonic()
        if moved:
            return now_s
        if now_s - last_s > buffer.STALL_SECONDS:
            raise TimeoutError(f"timed out: {fault} for {buffer.STALL_SECONDS:g} s; is the radio unplugged?")
        time.sleep(_RETRY_S)
        return last_s

    def send(self, blocks: Iterable[Samples]) -> None:
        """Key up, send the blocks, and return when they have left and the transmitter is off."""
        blocks = iter(blocks)
        first = next(blocks, None)  # which may take a while, and is not to keep a keyed transmitter waiting
        with self._sending:
            if self._is_closed or first is None:
                return
            keyed_at_s = time.monotonic()
            try:
                with self._naming():
                    self._key_up()
                self._transmit(itertools.chain([first], blocks))
            finally:
                with self._naming():
                    self._set_keyed(False)
                self._is_muted = False
                self.keyed_s += time.monotonic() - keyed_at_s
        if self._has_underflowed:  # only now, since a warning can block, and must not keep the transmitter on
            self._has_underflowed = False
            cause = "samples did not come as fast as it sent them, so a frame may be lost"
            warnings.warn(f"{self.name}: underflow: {cause}", stacklevel=1)

    def _key_up(self) -> None:
        if not self.is_full_duplex:
            self._is_muted = True
            with self._reading:
                self._set_receiving(False)
        self._set_keyed(True)

    def _transmit(self, blocks: Iterable[Samples]) -> None:
        self._burst_samples = 0
        ends_at_s = 0.0  # drivers queue samples, and few can tell when the queue has run out

        def write(block: Samples, ends_burst: bool = False) -> None:
            nonlocal ends_at_s
            block = block * self._level
            last_s = time.monotonic()
            while block.size and not self._is_closed:
                piece = block[: max(round(self.max_write_s * self.sample_rate), 1)]
                with self._naming():
                    taken = self._write(piece, ends_burst and piece.size == block.size)
                    last_s = self._check_flow(taken, last_s, "it took no samples")
                unsent_s = self._burst_samples % self.buffer_samples / self.sample_rate
                ends_at_s = max(ends_at_s, time.monotonic() + unsent_s) + taken / self.sample_rate
                self._burst_samples += taken
                block = block[taken:]

        write(self._leader(round(self.tx_delay_s * self.sample_rate)))
        for block in blocks:
            write(np.ascontiguousarray(block, np.complex64))
            if self._is_closed:
                return
        padding = self._padding(self._burst_samples)
        write(np.zeros(padding, np.complex64), ends_burst=True)
        gone_at_s = ends_at_s - padding / self.sample_rate + self.latency_s  # the padding itself need not leave
        while not self._is_closed and (left_s := gone_at_s - time.monotonic()) > 0:
            time.sleep(min(left_s, POLL_S))

    def close(self) -> None:
        """Break off any transmission, turn both directions off, and release the device."""
        if self._is_closed:
            return
        self._is_closed = True
        with self._naming(), _unless_stuck(self._sending) as is_sender_done:
            try:
                if is_sender_done:
                    self._set_keyed(False)
                else:
                    self._force_transmitter_off()
            finally:
                self._release(is_sender_done)

    def _release(self, is_sender_done: bool) -> None:
        """What a call that hangs may still use is not freed."""
        with _unless_stuck(self._reading) as is_reader_done:
            try:
                if is_reader_done:
                    self._set_receiving(False)
            finally:
                if is_reader_done and is_sender_done:
                    self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self.close()
        except OSError:
            if kind is None or self._is_keyed:  # otherwise the first fault says more
                raise
