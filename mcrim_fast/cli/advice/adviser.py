"""What to tell a user who gets no packet. A remedy is named only where a trial has found a frame."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from mcrim_fast.cli.advice.excerpts import Excerpt, Excerpts
from mcrim_fast.cli.advice.guesses import Doubts, Guess, guesses
from mcrim_fast.cli.advice.remedies import remedy
from mcrim_fast.cli.advice.trials import Trials
from mcrim_fast.cli.plan import Plan
from mcrim_fast.recordings import guessing
from mcrim_fast.recordings.recording import Event, Pause
from mcrim_fast.support import ctrl_c

# After a search beside a live source, none begins for this many times as long as all have taken so far.
# Lower: other systems' bursts keep a core busy. Higher: the advice comes later.
_REST_FACTOR = 4
_JUDGED_SAMPLES = 1 << 22  # for their type and for clipping, which bounds the memory


class Adviser:
    """It is shown the samples until the first good packet. A live source may never end, so it is searched meanwhile."""

    def __init__(self, plan: Plan, doubts: Doubts, say: Callable[[str], None], is_live: bool) -> None:
        self._plan = plan
        self._doubts = doubts
        self._say = say
        self._is_live = is_live
        self._excerpts: Excerpts | None = Excerpts(plan, is_live)  # until it is dismissed
        self._out_of_range = 0
        self._searcher: threading.Thread | None = None
        self._is_searcher_unwanted = False
        self._unfinished: list[Excerpt] = []  # that a search was at when the source ended
        self._searched_s = 0.0
        self._rests_until_s = 0.0

    def add(self, event: Event, out_of_range: int = 0) -> None:
        """`out_of_range` is the receiver's count of such frames."""
        excerpts = self._excerpts
        if excerpts is None:
            return
        excerpts.add(event)
        has_met_frame = out_of_range > self._out_of_range
        if has_met_frame or isinstance(event, Pause):
            excerpts.mark(has_met_frame)
        self._out_of_range = out_of_range
        is_busy = self._searcher is not None and self._searcher.is_alive()
        if self._is_live and not is_busy and time.monotonic() >= self._rests_until_s:
            self._search_beside(excerpts.take_loudest())

    def dismiss(self) -> None:
        """Stop, since packets come or the advice has been given."""
        self._excerpts = None
        self._is_searcher_unwanted = True

    @contextlib.contextmanager
    def searching(self) -> Iterator[None]:
        """No search outlasts this block: a kernel must not be running when the interpreter ends."""
        try:
            yield
        finally:
            self._is_searcher_unwanted = True
            if self._searcher:
                self._searcher.join()

    def _search_beside(self, excerpts: list[Excerpt]) -> None:
        def search() -> None:
            began_s = time.monotonic()
            # One thread, since the others are the live receiver's.
            self._search(self._plan._replace(threads=1), excerpts, lambda: self._is_searcher_unwanted)
            self._unfinished = excerpts if self._is_searcher_unwanted and self._excerpts else []
            self._searched_s += time.monotonic() - began_s
            self._rests_until_s = time.monotonic() + _REST_FACTOR * self._searched_s

        if excerpts and not self._is_searcher_unwanted:
            searcher = threading.Thread(target=search, daemon=True)
            ctrl_c.starting_thread(searcher.start)
            self._searcher = searcher

    def _search(self, plan: Plan, excerpts: list[Excerpt], is_unwanted: Callable[[], bool] = lambda: False) -> None:
        trials = Trials()
        for guess in itertools.chain.from_iterable(guesses(plan, self._doubts, one) for one in excerpts):
            for packets in trials.headers(guess.plan, guess.tunings_hz, guess.excerpt):
                if is_unwanted():
                    return
                packets.sort(key=lambda packet: (packet.crc_ok, packet.snr_db), reverse=True)
                words = next(filter(None, (remedy(plan, self._doubts, guess, packet) for packet in packets)), None)
                if words:
                    self.dismiss()
                    self._say_remedy(guess, words)
                    return

    def _say_remedy(self, guess: Guess, words: str) -> None:
        """Under a wrong sample type, frames may decode as if the rate were wrong."""
        doubt = self._doubt_about(guess.excerpt) if guess.plan.channels != self._plan.channels else None
        self._say(f"{doubt.words}; {self._checklist()}" if doubt and doubt.is_about_type else words)

    def _doubt_about(self, excerpt: Excerpt) -> guessing.Doubt | None:
        samples = np.concatenate([block[: _JUDGED_SAMPLES // len(excerpt.blocks)] for block in excerpt.blocks])
        return guessing.doubt_about(samples, self._doubts.datatype)

    def say_last_word(self, has_read_header: bool) -> None:
        """Give the advice for the end of a recording, unless it has been given."""
        excerpts = self._excerpts
        if excerpts is None:
            return
        self._search(self._plan, self._unfinished + excerpts.all())
        if self._excerpts is None:
            return
        first = excerpts.first
        if excerpts.has_silence and not first:
            self._say("the samples are constant, without even noise: the radio or the recorder gave no signal")
            return
        doubt = self._doubt_about(first[0]) if first else None
        finding = "a header was read, so the settings are right: its frame was too weak, disturbed or cut off"
        words = finding if has_read_header else self._checklist()
        self._say(f"{doubt.words}; {words}" if doubt else words)

    def _checklist(self) -> str:
        modem = self._plan.modems[0]
        channels = self._plan.channels
        side = "--side, " if self._doubts.is_real or self._doubts.may_be_stereo else ""
        return (
            f"if there should be some, check --format, --sample-rate ({channels.sample_rate:g}), --bandwidth "
            f"({channels.bandwidth:g}), --offset-hz or --frequency, --users, {side}--conjugate, and --sf, --rates and "
            f"--tones ({modem.sf}, {modem.rates}, {modem.tones})"
        )
