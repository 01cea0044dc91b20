"""Who is on the air: when to search, which frames to visit, and when a frame is done with.

The *horizon* is how far the search has come. Frames are decoded up to it and no further, so that none takes the
lead-in of a later one for its own symbols.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mcrim_fast.arrays import Samples
from mcrim_fast.radio import search
from mcrim_fast.radio.air import Air
from mcrim_fast.radio.band import Pulse
from mcrim_fast.radio.flight import Flight
from mcrim_fast.radio.frame import LEAD_IN, Framing

# In symbols.
_PATIENCE = 64  # between visits to a frame under way; fewer, larger visits cost less
_GRACE = 48  # a frame that has ended may still be read while those over it clear
_LOOKBACK = 128  # how far back the remainder is searched for weaker frames
MOST_DELAY = 160  # from a frame's end to its report: follows from the three above, and the search's hop and lookahead

_MOST_PASSES, _MOST_SEARCHES = 30, 4
_MOST_AT_ONCE = 3  # unread frames of one user that overlap
_TRACE = 0.02  # the amplitude that a subtracted frame may leave
_PROGRESS = 0.97  # a visit that finds the noise down to this share is worth another round


def _overlap(a: Flight, b: Flight) -> bool:
    return a.lock.start < b.position(b.reached) and b.lock.start < a.position(a.reached)


class Traffic:
    def __init__(
        self, finder: search.Search, framings: Sequence[Framing], pulse: Pulse, method: str, phases: int
    ) -> None:
        self._search, self._framings, self._method, self._phases = finder, framings, method, phases
        self._air = Air(pulse, framings[0].modem.length)
        self._searched = -2  # symbols; a frame may start with the stream
        self._visited = -math.inf  # the horizon of the last round of visits
        self._unread: list[Flight] = []
        self._done: list[Flight] = []  # kept while the search could find their traces

    @property
    def _horizon(self) -> float:
        return self._searched * self._air.symbol

    def feed(self, samples: Samples) -> Iterator[Flight]:
        """The frames that these samples bring to an end, read or not."""
        self._air.append(samples)
        while self._air.end >= (self._searched + search.HOP + search.LOOKAHEAD) * self._air.symbol:
            yield from self._step()

    def flush(self) -> Iterator[Flight]:
        end = self._air.end
        while self._horizon < end or self._unread:
            yield from self.feed(np.zeros(search.HOP * self._air.symbol, np.complex64))

    def _step(self) -> list[Flight]:
        symbol = self._air.symbol
        oldest = self._horizon - (_LOOKBACK + LEAD_IN) * symbol
        self._done = [flight for flight in self._done if flight.position(flight.reached) > oldest]
        self._air.keep_from(min([oldest, *(flight.lock.start - 2 * symbol for flight in self._unread)]))
        self._searched += search.HOP
        self._admit(self._searched - search.HOP)
        if not any(self._horizon >= self._due(flight) for flight in self._unread):
            return []
        self._decode()
        self._visited = self._horizon
        ended = [f for f in self._unread if f.payload is not None or self._horizon >= self._deadline(f)]
        self._unread = [flight for flight in self._unread if flight not in ended]
        reported = []
        for flight in sorted(ended, key=lambda flight: (flight.payload is None, -flight.strength)):
            if flight.is_real and not self._is_echo(flight):
                reported.append(flight)
            self._done.append(flight)
        return sorted(reported, key=lambda flight: flight.lock.start)

    def _deadline(self, flight: Flight) -> float:
        return flight.position((flight.symbols or _PATIENCE) + _GRACE)

    def _due(self, flight: Flight) -> float:
        if flight.reached == flight.symbols:
            return self._deadline(flight)
        next_visit = max(self._visited, flight.lock.start) + _PATIENCE * self._air.symbol
        return min(next_visit, flight.position(flight.symbols) if flight.symbols else self._deadline(flight))

    def _is_echo(self, flight: Flight) -> bool:
        """Whether a neighbour is reported, or will be, to which this frame adds nothing."""
        if flight.payload is None:
            others = self._done + [other for other in self._unread if other.strength > flight.strength]
        else:
            others = [other for other in self._done if (other.header, other.payload) == (flight.header, flight.payload)]
        return bool(self._neighbours(flight, others))

    def _neighbours(self, flight: Flight, others: Sequence[Flight]) -> list[Flight]:
        """The same user's frames of about the same start."""
        reach = LEAD_IN * self._air.symbol
        return [o for o in others if o.user == flight.user and abs(o.lock.start - flight.lock.start) < reach]

    def _is_new(self, flight: Flight) -> bool:
        """Not a known frame again, nor the trace that subtracting one leaves, nor one lead-in too many."""
        air, neighbours = self._air, self._neighbours(flight, self._unread + self._done)
        for other in neighbours:
            same_start = abs(other.lock.start - flight.lock.start) < 4 * air.pulse.samples_per_chip
            same_carrier = abs(other.lock.frequency - flight.lock.frequency) < 1.5 / air.symbol
            if (same_start and same_carrier) or flight.strength < _TRACE * other.strength:
                return False
        return sum(other.payload is None for other in neighbours) < _MOST_AT_ONCE

    def _admit(self, first: int) -> list[Flight]:
        """Search from this symbol to the horizon."""
        found = []
        for candidate in self._search.candidates(self._air, first, self._searched):
            lock = self._search.lock_on(self._air, candidate)
            flight = lock and Flight(self._air, candidate.user, self._framings[candidate.user], lock)
            if flight and self._is_new(flight):
                if self._method != "direct":
                    flight.subtract_lead_in()
                self._unread.append(flight)
                found.append(flight)
        return found

    def _decode(self) -> None:
        """Visit the frames, search what they leave, and go round again while that finds more."""
        changed = self._unread
        for _ in range(_MOST_SEARCHES):
            earliest = min(flight.lock.start for flight in changed)
            self._visit(changed)
            if self._method == "direct":
                return
            changed = self._admit(max(int(earliest // self._air.symbol) - LEAD_IN, self._searched - _LOOKBACK))
            if not changed:
                return
        self._visit(changed)

    def _visit(self, changed: Sequence[Flight]) -> None:
        flights = sorted((f for f in self._unread if f.payload is None), key=lambda flight: -flight.strength)
        if self._method == "joint":
            self._settle(flights, set(changed))
            return
        for flight in flights:
            flight.restore()
        for flight in flights:
            flight.visit_once(self._horizon, self._phases if self._method == "pd-sic" else None)

    def _settle(self, flights: Sequence[Flight], waiting: set[Flight]) -> None:
        """Visit in turn. A visit that gets further makes the frames that it overlaps, and itself, wait for another."""
        for _ in range(_MOST_PASSES):
            for flight in flights:
                if flight in waiting and flight.payload is None:
                    waiting.remove(flight)
                    reached, noise = flight.reached, flight.noise
                    flight.visit_jointly(self._horizon)
                    if flight.payload is not None or flight.reached != reached or flight.noise < _PROGRESS * noise:
                        waiting.update(other for other in flights if _overlap(flight, other))
            if all(flight.payload is not None for flight in waiting):
                return
