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
from mcrim_fast.simulation import cluster, probe, storage, workers
from mcrim_fast.simulation.curve import Curve
from mcrim_fast.simulation.link import Link
from mcrim_fast.simulation.schemes import MultiUserScheme, Scheme, describe
from mcrim_fast.simulation.storage import Configuration, Point
from mcrim_fast.support import checks, files
from mcrim_fast.support.text import printable

_REPORT_SECONDS = 0.25
_TILTED_PER_ERROR = 1000  # symbols; tilted noise that needs more has heavy weights, and would run for hours
_MOST = 10**15  # exact in every JSON reader


def _though_alike(setup: Configuration) -> str:
    if setup.channel:
        return f"its scheme or its channel, though also {setup.scheme} and {setup.channel}, acts differently"
    return f"its scheme, though also {setup.scheme}, decides differently"


def _began_untilted(checkpoint: files.StrPath | None) -> bool:
    """A checkpoint goes on with the sampler that it began with. `_resumed` reports any fault in it."""
    with contextlib.suppress(OSError, ValueError):
        return checkpoint is not None and os.path.isfile(checkpoint) and not storage.read(checkpoint)[0].tilted_fading
    return False


def _resumed(path: files.StrPath, wanted: Configuration, probes: Iterator[str | None]) -> list[Point]:
    if Path(path).suffix.lower() == ".csv":
        raise ValueError(f"a checkpoint is JSON, so its name must not end in .csv; got {path}")
    files.check_writable(path)
    if not os.path.isfile(path):
        return []
    stored, points = storage.read(path)
    refusal = f"{os.fspath(path)} is a checkpoint of another configuration"
    for name, then, now in zip(wanted._fields, stored, wanted, strict=True):
        if then != now and name != "probe":
            raise ValueError(printable(f"{refusal}: {name} is {then}, not {now}"))
    if stored.probe not in (None, wanted.probe):
        if next(probes) == wanted.probe:
            raise ValueError(f"{refusal}: {_though_alike(wanted)}")
        what = "the scheme or the channel" if wanted.channel else "the scheme"
        warnings.warn(f"{what} decides at random, so the checkpoint knows it by its name alone", stacklevel=3)
    return points


def _advance(point: Point, ebn0_db: float, setup: Configuration, team: workers.Workers) -> Iterator[Point]:
    """The point after each further block, until a rule stops it."""
    frames = setup.max_symbols // (setup.users * setup.frame_symbols)
    blocks = range(point.blocks, -(-frames // setup.block_frames))
    began = clock() - point.seconds
    deadline = math.inf if setup.max_seconds is None else began + setup.max_seconds
    with contextlib.closing(team.tallies(ebn0_db, blocks, frames, deadline)) as tallies:
        while point.stopped_by == "unfinished":
            tally = point.tally.plus(next(tallies))
            now = clock()
            whole = tally.frames.units == min(frames, (point.blocks + 1) * setup.block_frames)
            failures = tally.bits.effective_failures if setup.importance else tally.bits.failed_units
            rules = {
                "errors": whole and failures >= setup.min_errors,
                "symbols": tally.frames.units == frames,
                "time": now >= deadline or not whole,
                "unfinished": True,
            }
            point = Point(point.blocks + whole, now - began, next(rule for rule, met in rules.items() if met), tally)
            yield point
            if not tally.frames.units:
                warnings.warn(f"no frame at Eb/N0 = {ebn0_db:g} dB was finished within max_seconds", stacklevel=3)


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
    link = Link(scheme, fading, seed, frame_symbols, importance, channel, not _began_untilted(checkpoint))
    if (ebn0_db is None) == (snr_db is None):
        raise ValueError("give either ebn0_db or snr_db")
    if ebn0_db is None:
        ebn0_db = ebn0_from_snr(link.senders[0], checked_levels("snr_db", snr_db))
    setup = Configuration(
        scheme=describe(scheme),
        users=link.users,
        bits_per_symbol=link.bits,
        samples_per_symbol=link.samples,
        ebn0_db=checked_levels("ebn0_db", ebn0_db).tolist(),
        nakagami_m=getattr(link.fading, "m", None),
        fading_per=link.fading.per if link.fading else None,
        frame_symbols=link.frame_symbols,
        unit=link.unit,
        block_frames=link.block_frames,
        importance=link.importance,
        seed=str(link.seed),
        min_errors=checks.count("min_errors", min_errors, 1, _MOST),
        max_symbols=checks.count("max_symbols", max_symbols, link.users * link.frame_symbols, _MOST, "whole frames"),
        max_seconds=None if max_seconds is None else checks.number("max_seconds", max_seconds, 0),
        rician_k=getattr(link.fading, "k", None),
        channel=describe(link.effects) if link.effects else None,
        tilted_fading=True if link.tilter and link.fading else None,
    )
    if link.tilter and not link.fading:
        link.tilter.check_level(max(setup.ebn0_db))
    if link.tilter:
        most = max(_TILTED_PER_ERROR * max(setup.min_errors, 100), link.frame_symbols)
        setup = setup._replace(max_symbols=min(setup.max_symbols, most))
    threads = available() if threads is None else checks.integer("threads", threads, 1, 1024)
    probes = probe.fingerprints(link)
    setup = setup._replace(probe=next(probes))
    points = [] if checkpoint is None else _resumed(checkpoint, setup, probes)
    reported = time.monotonic()
    unsaved = False

    def report() -> None:
        curve = Curve(setup, points)
        try:
            if checkpoint is not None and unsaved:
                curve.save(checkpoint)
        finally:
            if progress is not None:
                progress(curve)

    try:
        with (
            workers.local(link, threads)
            if client is None
            else contextlib.nullcontext(cluster.OnDask(link, client)) as team
        ):
            for number, level in enumerate(setup.ebn0_db):
                for point in _advance(points[number] if number < len(points) else Point(), level, setup, team):
                    points[number : number + 1] = [point]
                    unsaved = True
                    if time.monotonic() - reported > _REPORT_SECONDS:
                        report()
                        reported = time.monotonic()
    finally:
        report()
    return Curve(setup, points)
