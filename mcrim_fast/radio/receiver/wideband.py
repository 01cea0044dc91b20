"""A stream of samples to the packets of many channels and spreading factors."""

import functools
import itertools
import math
import pickle
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.gateway import Gateway
from mcrim_fast.jit import threads as kernel_threads
from mcrim_fast.modem import Modem, user_bytes
from mcrim_fast.radio.band import Band
from mcrim_fast.radio.frame import checked_radio_modem
from mcrim_fast.radio.receiver.excision import Exciser
from mcrim_fast.radio.receiver.packets import Packet
from mcrim_fast.radio.receiver.search import Search, search_bytes
from mcrim_fast.radio.receiver.stats import Stats
from mcrim_fast.radio.receiver.stream import Design, Stream
from mcrim_fast.support import checks, sources
from mcrim_fast.support.pickling import Pickled

MAX_CHANNELS = 256
MAX_THREADS = 256
_MAX_MODEMS = 16  # more than there are spreading factors
USUAL_USERS = 32  # all that sf 7 has; each one that is listened for costs time
_MAX_CHIPS = 1 << 20  # channels times the longest symbol; each takes about 4 kB
_INTERRUPTED = "an exception cut an earlier call short"
_OTHER_RELEASE = "another release pickled it in mid-stream"


def max_channels(sf: int) -> int:
    return min(MAX_CHANNELS, _MAX_CHIPS >> sf)


@functools.cache
def _release() -> bytes:
    return sources.digest(".")


def usual_users(modem: Modem) -> int:
    affordable = checks.MEMORY_LIMIT // max(user_bytes(modem), search_bytes(modem))
    return min(USUAL_USERS, modem.max_users, affordable)


def _listed(name: str, values: Any, max_entries: int) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list; got {checks.shown(values)}")
    entries = list(itertools.islice(values, max_entries + 1))
    if not 0 < len(entries) <= max_entries:
        raise ValueError(f"{name} must have 1 to {max_entries} entries; got {'more' if entries else 'none'}")
    return entries


def _require_distinct(name: str, values: Sequence[float]) -> None:
    for place, value in enumerate(values):
        if value in values[:place]:
            raise ValueError(f"{name} must differ; got {value:g} twice")


class WidebandReceiver(Pickled):
    """Finds and decodes the frames of every modem in every channel, also where they overlap.

    modems: one for each spreading factor.
    offsets_hz: how far above the centre each channel lies.
    users: below which senders are numbered; by default 32, or as many as a modem's chirp rates and the memory allow.
    threads: that share the channels; by default as many as Numba has.
    The other arguments are as for `Receiver`.

    The packets and their order depend neither on how the stream is cut into chunks nor on `threads`.

    >>> from mcrim_fast import Transmitter
    >>> receiver = WidebandReceiver([Modem(sf=7), Modem(sf=8)], offsets_hz=[-200e3, 0, 200e3])
    >>> packets = receiver.feed(Transmitter(Modem(sf=8), offset_hz=200e3).frame(b"payload")) + receiver.flush()
    >>> [(packet.sf, packet.offset_hz, packet.payload) for packet in packets]
    [(8, 200000.0, b'payload')]
    """

    def __init__(
        self,
        modems: Iterable[Modem],
        offsets_hz: Iterable[float],
        users: int | None = None,
        sample_rate: float = 1e6,
        bandwidth: float = 125e3,
        threads: int | None = None,
        *,
        method: str = "joint",
        phases: int = 8,
        conjugate: bool = False,
        low_latency: bool = False,
    ) -> None:
        modems = [checked_radio_modem(modem) for modem in _listed("modems", modems, _MAX_MODEMS)]
        bands = [Band(sample_rate, bandwidth, hz) for hz in _listed("offsets_hz", offsets_hz, MAX_CHANNELS)]
        _require_distinct("the modems' sf", [modem.sf for modem in modems])
        _require_distinct("offsets_hz", [band.offset_hz for band in bands])
        modems.sort(key=lambda modem: modem.sf)
        max_sf = modems[-1].sf
        if len(bands) > max_channels(max_sf):
            raise ValueError(f"at sf {max_sf}, offsets_hz may have {max_channels(max_sf)} entries; got {len(bands)}")
        conjugate = checks.flag("conjugate", conjugate)
        low_latency = checks.flag("low_latency", low_latency)
        self._threads = None if threads is None else checks.integer("threads", threads, 1, MAX_THREADS)
        gateways = [Gateway(modem, usual_users(modem) if users is None else users, method, phases) for modem in modems]
        self._modems = modems
        self._users = None if users is None else gateways[0].users
        searches = [Search(gateway.modems) for gateway in gateways]
        senders = [modem for gateway in gateways for modem in gateway.modems]
        fourier = Fourier(may_use_fftw=all(modem.engine != "vector" for modem in modems))
        exciser = Exciser(senders, bands[0].pulse.samples_per_chip, fourier)
        gateway = gateways[0]
        self._design = Design(bands, searches, exciser, fourier, gateway.method, gateway.phases, conjugate, low_latency)
        self._stream: Stream | None = None
        self._is_compiled = False
        self._loss: str | None = None  # why the stream cannot go on
        self._earlier_stats = Stats()  # of the streams that have ended

    @property
    def max_delay_s(self) -> float:
        """Every frame is reported before this much signal has followed its end."""
        return self._design.max_delay_s

    @property
    def stats(self) -> dict[str, int]:
        """How many candidate frames were found over all streams so far, and how each ended.

        docs/receiver.md explains the keys. They are diagnostics, and may change.
        """
        return self._total_stats().as_dict()

    def _total_stats(self) -> Stats:
        return Stats([self._earlier_stats, self._stream.stats()] if self._stream else [self._earlier_stats])

    def feed(self, chunk: ArrayLike) -> list[Packet]:
        """Take the next 1-D samples, of any number, and return the packets that they complete.

        A NaN or infinite sample counts as 0, with a warning. A chunk that is refused changes nothing.
        Any other exception, such as Ctrl-C, loses the stream: `feed` then raises RuntimeError until `flush` is called.
        """
        samples = checks.stream("chunk", chunk)
        if self._loss:
            raise RuntimeError(f"the receiver cannot go on, as {self._loss}; flush() ends that stream for a new one")
        if self._stream is None:
            self._stream = Stream(self._design, self._is_compiled)
        stream = self._stream
        self._loss = _INTERRUPTED  # unless the last line is reached
        try:
            stream.feed(samples, self._workers())
        except BaseException:
            stream.halt()
            raise
        packets = stream.take_packets()
        self._loss = None
        return packets

    def flush(self) -> list[Packet]:
        """End the stream and return the remaining packets. The next `feed` starts a new stream, at time 0.

        Of a stream that was lost, it returns the packets that were complete, and warns that others may be missing.
        """
        stream = self._stream
        loss = self._loss
        if stream and not loss:
            self._loss = _INTERRUPTED
            try:
                stream.flush(self._workers())
            except BaseException:
                stream.halt()
                raise
        if loss:
            warnings.warn(f"the frames that were under way are lost, as {loss}", stacklevel=2)
        packets = []
        if stream:
            self._earlier_stats = self._total_stats()
            self._earlier_stats.end_stream()
            self._is_compiled = stream.is_compiled
            packets = stream.take_packets()
        self._stream = self._loss = None
        return packets

    def _workers(self) -> int:
        return min(len(self._design.bands), self._threads or kernel_threads.available())

    def _arguments(self) -> dict[str, Any]:
        design = self._design
        return {
            "modems": self._modems,
            "offsets_hz": [band.offset_hz for band in design.bands],
            "users": self._users,
            "sample_rate": design.bands[0].sample_rate,
            "bandwidth": design.bands[0].bandwidth,
            "threads": self._threads,
            "method": design.method,
            "phases": design.phases,
            "conjugate": design.conjugate,
            "low_latency": design.low_latency,
        }

    def __getstate__(self) -> Any:
        """A stream is made of private parts, so it is packed apart, and only the same source unpacks it."""
        state = super().__getstate__()
        if self._loss:
            state["_loss"] = self._loss
        elif self._stream:
            state["packed stream"] = _release(), pickle.dumps((self._stream, self._earlier_stats))
        return state

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        release, stream = vars(self).pop("packed stream", (None, None))
        if release == _release():
            self._stream, self._earlier_stats = pickle.loads(stream)
        elif release:
            self._loss = _OTHER_RELEASE


def last_heard_s(receiver: WidebandReceiver) -> float:
    """Return when in the stream the latest recent frame ends, which may be still to come; or -inf if there is none."""
    stream = receiver._stream  # noqa: SLF001
    return stream.last_heard_s() if stream else -math.inf


def take_arrived(receiver: WidebandReceiver) -> list[Packet]:
    """Return the good packets that `flush` would, but let the stream go on. They are not returned again."""
    stream = receiver._stream  # noqa: SLF001
    return stream.take_arrived(receiver._workers()) if stream else []  # noqa: SLF001


def retuned(receiver: WidebandReceiver, bands: Sequence[Band], conjugate: bool) -> WidebandReceiver:
    """Return a receiver for other channels that shares the tables of this one, which has not been fed.

    The bands must have as many working samples a chip as its own.
    """
    other = object.__new__(WidebandReceiver)
    vars(other).update(vars(receiver), _design=receiver._design._replace(bands=bands, conjugate=conjugate))  # noqa: SLF001
    return other
