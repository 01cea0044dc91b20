"""One station: packets from the outbox go to the device, and those that it hears to whoever wants them."""

import collections
import enum
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mcrim_fast.link import fragments
from mcrim_fast.link.access import CarrierSense
from mcrim_fast.link.duty_cycle import DutyCycle
from mcrim_fast.link.outbox import Outbox
from mcrim_fast.radio import Packet, Receiver, Transmitter
from mcrim_fast.radio.receiver.wideband import last_heard_s
from mcrim_fast.recordings.live.buffer import buffered
from mcrim_fast.recordings.live.device import Device
from mcrim_fast.recordings.recording import Capture, Event, blocks_in
from mcrim_fast.support.arrays import Samples

# A transmission takes in no further packet after so long. Lower: more time goes into keying up. Higher: others wait.
_MAX_BURST_S = 2.0
_POLL_S = 0.002  # while it waits for its turn
_IDLE_POLL_S = 0.1
_MIN_WARNED_WAIT_S = 5.0
_MIN_WARNED_LAG_S = 5.0


class Kind(enum.StrEnum):
    SENT = "sent"
    HEARD = "heard"
    DAMAGED = "damaged"  # a frame that failed its CRC
    FOREIGN = "foreign"  # a frame that is no part of a packet


class Traffic(NamedTuple):
    kind: Kind
    user: int
    data: bytes
    snr_db: float | None = None


class Modems(NamedTuple):
    """A station's two halves."""

    user: int
    transmitter: Transmitter
    receiver: Receiver
    symbol_s: float
    true_rate: float  # the samples a second that they are built for, which allows for the crystal
    is_mirrored: bool = False  # the receiver conjugates, and so all that is sent is conjugated too


class Station:
    """`listen` and `transmit` each need a thread. They return once `stop` has been called."""

    def __init__(
        self,
        device: Device,
        modems: Modems,
        outbox: Outbox,
        report: Callable[[Traffic], None],
        duty_cycle: float = 1,
        senses_carrier: bool = True,
        watch: Callable[[Samples], None] = lambda _: None,
    ) -> None:
        self._watch = watch  # sees all that is received
        self._device = device
        self._modems = modems
        self._outbox = outbox
        self._report = report
        self._cutter = fragments.Cutter()
        self._joiner = fragments.Joiner(modems.receiver.max_delay_s)
        self._duty_cycle = DutyCycle(duty_cycle, device.name)
        self._carrier_sense = None
        if senses_carrier and not device.is_full_duplex:
            self._carrier_sense = CarrierSense(modems.symbol_s, device.turnaround_s)
        self._first_samples_s = math.inf  # by the clock
        self._read_samples = 0
        self._decoded_samples = 0
        self._decoding = threading.Lock()
        self._earlier_stats = collections.Counter(modems.receiver.stats)
        self._is_over = threading.Event()
        self.is_listening = threading.Event()

    def stop(self) -> None:
        self._is_over.set()
        self._device.close()

    @property
    def stats(self) -> collections.Counter[str]:
        """The counters of `Receiver.stats`, since the station began."""
        with self._decoding:
            return collections.Counter(self._modems.receiver.stats) - self._earlier_stats

    def listen(self) -> None:
        try:
            self._listen()
        finally:
            self._hand_on(math.inf)  # no predecessor can come any more

    def _hand_on(self, now_s: float) -> None:
        for packet in self._joiner.take(now_s):
            self._report(Traffic(Kind.HEARD, packet.name.user, packet.data, packet.snr_db))

    def _listen(self) -> None:
        receiver = self._modems.receiver
        for block in blocks_in(buffered(self._counted(self._device.events()), self._device.sample_rate)):
            if self._is_over.is_set():
                return
            now_s = (self._decoded_samples + block.size) / self._modems.true_rate
            with self._decoding:
                frames = receiver.feed(block)
            for frame in frames:
                self._take(frame)
            self._watch(block)
            self._hand_on(now_s)
            if self._carrier_sense:
                self._carrier_sense.note_channel(now_s, last_heard_s(receiver))
            self._decoded_samples += block.size
            self.is_listening.set()
            if self._lag_s() > _MIN_WARNED_LAG_S:
                advice = "try fewer --users, or a lower --sample-rate"
                warnings.warn(f"decoding cannot keep up with the radio; {advice}", stacklevel=1)

    def _counted(self, events: Iterator[Event]) -> Iterator[Event]:
        for event in events:
            self._first_samples_s = min(self._first_samples_s, time.monotonic())
            self._read_samples += event.lost if isinstance(event, Capture) else event.size
            yield event

    def _lag_s(self) -> float:
        """Return how far decoding is behind the radio. What a source brings ahead of real time does not count."""
        read_s = self._read_samples / self._modems.true_rate
        elapsed_s = time.monotonic() - self._first_samples_s
        return max(min(read_s, elapsed_s) - self._decoded_samples / self._modems.true_rate, 0)

    def _take(self, frame: Packet) -> None:
        fragment = fragments.fragment_of(frame)
        if fragment is None:
            self._report(
                Traffic(Kind.FOREIGN if frame.crc_ok else Kind.DAMAGED, frame.user, frame.payload, frame.snr_db)
            )
            return
        if frame.user == self._modems.user:
            if self._cutter.has_sent(fragment.name.number):
                return
            advice = "give each its own --user, or their frames are lost when they overlap"
            warnings.warn(f"another station is user {frame.user} too; {advice}", stacklevel=1)
        self._joiner.add(fragment, frame.time_s)

    def transmit(self) -> None:
        while not self._is_over.is_set():
            if not self._outbox.wait(_IDLE_POLL_S):
                continue
            if not self._device.can_send:
                self._outbox.take()
                warnings.warn("this station only listens, so its clients' packets are dropped", stacklevel=1)
            elif self._wait_for_turn():
                keyed_before_s = self._device.keyed_s
                self._device.send(self._burst())
                self._duty_cycle.note_transmission(self._device.keyed_s - keyed_before_s)
                if self._carrier_sense:
                    self._carrier_sense.note_transmission(self._lag_s())

    def _wait_for_turn(self) -> bool:
        """Return False if the station is stopped first."""
        if self._duty_cycle.free_at_s - time.monotonic() > _MIN_WARNED_WAIT_S:
            warnings.warn("packets wait for the silence that --duty-cycle asks for", stacklevel=1)
        while (wait_s := self._duty_cycle.free_at_s - time.monotonic()) > 0:
            if self._is_over.wait(min(wait_s, _IDLE_POLL_S)):
                return False
        if self._carrier_sense:
            self._carrier_sense.note_packet()
        while self._carrier_sense and not self._carrier_sense.is_clear(self._lag_s()):
            if self._is_over.wait(_POLL_S):
                return False
        return True

    def _burst(self) -> Iterator[Samples]:
        transmitter = self._modems.transmitter
        began_s = time.monotonic()
        frames_s = 0.0
        while frames_s < _MAX_BURST_S and (packet := self._outbox.take()):
            messages = self._cutter.cut(packet)
            frames_s += sum(transmitter.air_time(len(message.payload)) for message in messages)
            keyed_s = self._device.turnaround_s + frames_s
            self._duty_cycle.note_transmission(keyed_s, ends_in_s=began_s + keyed_s - time.monotonic())
            self._report(Traffic(Kind.SENT, self._modems.user, packet))
            for message in messages:
                frame = transmitter.frame(message.payload, message.sequence or 0, message.last)
                yield frame.conj() if self._modems.is_mirrored else frame
