"""The sweep over Eb/N0: stop rules, checkpoints and progress."""

import contextlib
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mcrim_fast.channel.effects import Effect
from mcrim_fast.channel.fading import Fading
from mcrim_fast.channel.levels import checked_levels, ebn0_from_snr
from mcrim_fast.jit.compiling import clock
from mcrim_fast.jit.threads import available
from mcrim_fast.simulation import cluster, fingerprint, source_digest, storage, workers
from mcrim_fast.simulation.checkpoint import Checkpoint
from mcrim_fast.simulation.curve import Curve
from mcrim_fast.simulation.link import Link
from mcrim_fast.simulation.schemes import MultiUserScheme, Scheme, describe
from mcrim_fast.simulation.storage import Configuration, Point
from mcrim_fast.support import checks, files
from mcrim_fast.support.text import printable

_REPORT_S = 0.25  # between two saves of the checkpoint, and two calls of `progress`
_MAX_TILTED_SYMBOLS_PER_ERROR = 1000  # tilted noise that needs more has heavy weights, and would run for hours
_MAX_COUNT = 10**15  # exact in every JSON reader
_MAX_THREADS = 1024


def _though_alike(setup: Configuration) -> str:
    if setup.channel:
        return f"its scheme or its channel, though also {setup.scheme} and {setup.channel}, acts differently"
    return f"its scheme, though also {setup.scheme}, decides differently"


def _began_untilted(checkpoint: files.StrPath | None) -> bool:
    """A checkpoint goes on with the sampler that it began with. `_resumed` reports any fault in it."""
    with contextlib.suppress(OSError, ValueError):
        if checkpoint is not None and os.path.isfile(checkpoint):
            stored, _ = storage.read(checkpoint)
            return not stored.tilted_fading
    return False


def _resumed(path: files.StrPath, wanted: Configuration, fingerprints: Iterator[str | None]) -> list[Point]:
    if Path(path).suffix.lower() == ".csv":
        raise ValueError(f"a checkpoint is JSON, so its name must not end in .csv; got {path}")
    files.check_writable(path)
    if not os.path.isfile(path):
        return []
    stored, points = storage.read(path)
    refusal = f"{os.fspath(path)} is a checkpoint of another configuration"
    for name, then, now in zip(wanted._fields, stored, wanted, strict=True):
        if then != now and name not in ("probe", "source"):
            raise ValueError(printable(f"{refusal}: {name} is {then}, not {now}"))
    if stored.probe not in (None, wanted.probe):
        if next(fingerprints) == wanted.probe:
            raise ValueError(f"{refusal}: {_though_alike(wanted)}")
        what = "the scheme or the channel" if wanted.channel else "the scheme"
        warnings.warn(f"{what} decides at random, so the checkpoint knows it by its code alone", stacklevel=4)
    if source_digest.has_changed(stored.source, wanted.source):
        change = f"the code of {'its scheme or its channel' if wanted.channel else 'its scheme'} has changed"
        raise ValueError(f"{refusal}: {change}, or a value in it; delete the file, or name another")
    return points


def _advance(point: Point, ebn0_db: float, setup: Configuration, team: workers.Workers) -> Iterator[Point]:
    """Yield the point as it stands after each further block, until a rule stops it."""
    frames = setup.max_symbols // (setup.users * setup.frame_symbols)
    blocks = range(point.blocks, -(-frames // setup.block_frames))
    began = clock() - point.seconds
    deadline = math.inf if setup.max_seconds is None else began + setup.max_seconds
    with contextlib.closing(team.tallies(ebn0_db, blocks, frames, deadline)) as tallies:
        while point.stopped_by == "unfinished":
            tally = point.tally.plus(next(tallies))
            now = clock()
            is_whole_block = tally.frames.units == min(frames, (point.blocks + 1) * setup.block_frames)
            failures = tally.bits.effective_failures if setup.importance else tally.bits.failed_units
            if is_whole_block and failures >= setup.min_errors:
                stopped_by = "errors"
            elif tally.frames.units == frames:
                stopped_by = "symbols"
            elif now >= deadline or not is_whole_block:
                stopped_by = "time"
            else:
                stopped_by = "unfinished"
            whole_blocks = point.blocks + 1 if is_whole_block else point.blocks
            point = Point(whole_blocks, now - began, stopped_by, tally)
            yield point
            if not tally.frames.units:
                warnings.warn(f"no frame at Eb/N0 = {ebn0_db:g} dB was finished within max_seconds", stacklevel=4)


def _configuration(
    link: Link, ebn0_db: ArrayLike, min_errors: int, max_symbols: float, max_seconds: float | None
) -> Configuration:
    levels = checked_levels("ebn0_db", ebn0_db).tolist()
    min_errors = checks.count("min_errors", min_errors, 1, _MAX_COUNT)
    max_symbols = checks.count("max_symbols", max_symbols, link.users * link.frame_symbols, _MAX_COUNT, "whole frames")
    if max_seconds is not None:
        max_seconds = checks.number("max_seconds", max_seconds, 0)
    if link.tilter:
        if not link.fading:
            link.tilter.check_level(max(levels))
        max_tilted_symbols = max(_MAX_TILTED_SYMBOLS_PER_ERROR * max(min_errors, 100), link.frame_symbols)
        max_symbols = min(max_symbols, max_tilted_symbols)
    return Configuration(
        scheme=describe(link.scheme),
        users=link.users,
        bits_per_symbol=link.bits_per_symbol,
        samples_per_symbol=link.samples_per_symbol,
        ebn0_db=levels,
        nakagami_m=getattr(link.fading, "m", None),
        fading_per=link.fading.per if link.fading else None,
        frame_symbols=link.frame_symbols,
        unit=link.unit,
        block_frames=link.block_frames,
        importance=link.importance,
        seed=str(link.seed),
        min_errors=min_errors,
        max_symbols=max_symbols,
        max_seconds=max_seconds,
        rician_k=getattr(link.fading, "k", None),
        channel=describe(link.effects) if link.effects else None,
        tilted_fading=True if link.tilter and link.fading else None,
    )


class Sweep:
    """Holds the configuration and the points of one call of `simulate`, which describes the arguments.

    The command line runs one itself, to print the stored form that a `Curve` keeps private.
    """

    def __init__(
        self,
        scheme: Scheme | MultiUserScheme,
        *,
        ebn0_db: ArrayLike | None,
        snr_db: ArrayLike | None = None,
        fading: Fading | None,
        channel: Effect | Sequence[Effect] | None,
        seed: int,
        min_errors: int,
        max_symbols: float,
        max_seconds: float | None,
        frame_symbols: int | None,
        importance: bool,
        checkpoint: files.StrPath | None,
        threads: int | None,
    ) -> None:
        may_tilt_fading = not _began_untilted(checkpoint)
        self._link = Link(scheme, fading, seed, frame_symbols, importance, channel, may_tilt_fading)
        if (ebn0_db is None) == (snr_db is None):
            raise ValueError("give either ebn0_db or snr_db")
        if ebn0_db is None:
            ebn0_db = ebn0_from_snr(self._link.senders[0], checked_levels("snr_db", snr_db))
        setup = _configuration(self._link, ebn0_db, min_errors, max_symbols, max_seconds)
        self._threads = available() if threads is None else checks.integer("threads", threads, 1, _MAX_THREADS)
        source = None if self._link.is_ours else source_digest.of([scheme, *self._link.senders, *self._link.effects])
        fingerprints = fingerprint.fingerprints(self._link)
        self._setup = setup._replace(probe=next(fingerprints), source=source)
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        self._points = [] if checkpoint is None else _resumed(checkpoint, self._setup, fingerprints)
        self._has_advanced = False

    def curve(self) -> Curve:
        return Curve(self._setup, self._points)

    def document(self) -> dict[str, Any]:
        return storage.document(self._setup, self._points)

    def run(self, client: Any, progress: Callable[[Curve], object] | None) -> None:
        reported = time.monotonic()
        try:
            with self._workers(client) as team:
                for number, level in enumerate(self._setup.ebn0_db):
                    so_far = self._points[number] if number < len(self._points) else Point()
                    for point in _advance(so_far, level, self._setup, team):
                        self._points[number : number + 1] = [point]  # replaces it, or appends it
                        self._has_advanced = True
                        if time.monotonic() - reported > _REPORT_S:
                            self._report(Checkpoint.update, progress)
                            reported = time.monotonic()
        finally:
            self._report(Checkpoint.finish, progress)

    def _workers(self, client: Any) -> contextlib.AbstractContextManager[workers.Workers]:
        if client is None:
            return workers.local(self._link, self._threads)
        return contextlib.nullcontext(cluster.OnDask(self._link, client))

    def _report(self, save: Callable[[Checkpoint, Curve], None], progress: Callable[[Curve], object] | None) -> None:
        curve = self.curve()
        try:
            if self._checkpoint is not None and self._has_advanced:
                save(self._checkpoint, curve)
        finally:
            if progress is not None:
                progress(curve)


def simulate(
    scheme: Scheme | MultiUserScheme,
    ebn0_db: ArrayLike | None = None,
    fading: Fading | None = None,
    seed: int = 0,
    min_errors: int = 200,
    max_symbols: int = 10**8,
    *,
    snr_db: ArrayLike | None = None,
    max_seconds: float | None = None,
    frame_symbols: int | None = None,
    importance: bool = False,
    checkpoint: files.StrPath | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: Callable[[Curve], object] | None = None,
    channel: Effect | Sequence[Effect] | None = None,
) -> Curve:
    """Measure the error rates of a Modem, a Gateway, a baseline or your own scheme, at each `ebn0_db` or `snr_db`.

    fading: None is AWGN. Colliding users get random starts within a symbol, and independent gains.
    min_errors, max_symbols, max_seconds: a point stops at the first of these. Errors are failed independent units
        (symbols, frames or collisions). Symbols are those of all users, in whole frames.
    frame_symbols: by default 10, and 6 in a collision.
    importance: sample deep fades and bad noise more often and weigh them down, for very low rates.
    checkpoint: a file that is kept up to date, and from which the same call goes on.
    client, threads: a `distributed.Client`, or how many local threads to use. Neither changes the counts.
    progress: called with the curve so far, a few times a second and when the sweep ends or is interrupted.
    channel: a `Multipath`, `Offsets`, any callable (iq, rng) -> iq on (frames, samples) complex64, or a list of them.
        Each user's frames pass it before fading and noise.

    >>> from mcrim_fast import Modem
    >>> curve = simulate(Modem(), ebn0_db=[0, 10], max_symbols=10_000)
    >>> curve.stopped_by.tolist(), bool(curve.ber_high[1] < 1e-3)
    (['errors', 'symbols'], True)
    """
    sweep = Sweep(
        scheme,
        ebn0_db=ebn0_db,
        snr_db=snr_db,
        fading=fading,
        channel=channel,
        seed=seed,
        min_errors=min_errors,
        max_symbols=max_symbols,
        max_seconds=max_seconds,
        frame_symbols=frame_symbols,
        importance=importance,
        checkpoint=checkpoint,
        threads=threads,
    )
    sweep.run(client, progress)
    return sweep.curve()
