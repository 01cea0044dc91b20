"""Running stations and their KISS servers until Ctrl-C, or until one of them fails."""

import collections
import contextlib
import functools
import ipaddress
import queue
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from mcrim_fast.cli import output, stats_table, stopping
from mcrim_fast.cli.advice.adviser import Adviser
from mcrim_fast.cli.traffic import TrafficTable
from mcrim_fast.link.outbox import Outbox
from mcrim_fast.link.server import KissServer
from mcrim_fast.link.station import Kind, Modems, Station, Traffic
from mcrim_fast.radio.frame import MAX_BYTES
from mcrim_fast.recordings.live.device import Device
from mcrim_fast.support import ctrl_c

_MAX_WAITING_WARNINGS = 100
_LAST_LINES_S = 0.5  # for which the end waits for a reader


class Post(NamedTuple):
    """All of a station that is ready before its device opens."""

    modems: Modems
    outbox: Outbox
    server: KissServer


class _Threads:
    """The first to fail ends the command."""

    def __init__(self) -> None:
        self._errors: queue.SimpleQueue[Exception] = queue.SimpleQueue()

    def start(self, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self._errors.put(error)

        ctrl_c.starting_thread(threading.Thread(target=run, daemon=True).start)

    def watch(self) -> None:
        """Wait for a moment, and raise what a thread has raised."""
        with contextlib.suppress(queue.Empty):
            raise self._errors.get(timeout=ctrl_c.POLL_S)


@contextlib.contextmanager
def _in_the_background(show: Callable[[], None]) -> Iterator[None]:
    """Keep calling `show`, and once more at the end. A reader that is stuck then holds up nothing else."""
    is_over = threading.Event()

    def run() -> None:
        while not is_over.wait(ctrl_c.POLL_S):
            show()
        show()

    thread = threading.Thread(target=run, daemon=True)
    ctrl_c.starting_thread(thread.start)
    try:
        yield
    finally:
        is_over.set()
        thread.join(_LAST_LINES_S)


@contextlib.contextmanager
def _deferred_warnings() -> Iterator[None]:
    waiting: collections.deque[Callable[[], None]] = collections.deque(maxlen=_MAX_WAITING_WARNINGS)
    show_now = warnings.showwarning

    def show() -> None:
        while waiting:
            waiting.popleft()()

    with warnings.catch_warnings(), _in_the_background(show):
        warnings.showwarning = lambda *warning, **_: waiting.append(functools.partial(show_now, *warning))
        yield


def warm_up(modems: Modems) -> None:
    """Build the tables that the first frame needs, so that the first packet is as quick as any."""
    modems.receiver.feed(modems.transmitter.frame(bytes(MAX_BYTES // 8)))
    modems.receiver.flush()


def _pass_on(post: Post, table: TrafficTable, adviser: Adviser, traffic: Traffic) -> None:
    if traffic.kind is Kind.HEARD:
        post.server.deliver(traffic.data)
    if traffic.kind in (Kind.HEARD, Kind.FOREIGN):
        adviser.dismiss()
    table.add(post.server.port, traffic)


def _announce(post: Post, device: Device) -> None:
    duplex = "full duplex" if device.is_full_duplex else "half duplex"
    mode = duplex if device.can_send else "listening only"
    output.say(f"user {post.modems.user} serves KISS on {post.server.host}, port {post.server.port}; {mode}")
    if device.can_send and not ipaddress.ip_address(post.server.host).is_loopback:
        output.say("warning: KISS has no password, so whoever can reach this port can transmit")


def _say_unsent(posts: Sequence[Post]) -> None:
    unsent = sum(post.server.count_unsent() for post in posts)
    if unsent:
        output.say(f"{output.counted(unsent, 'packet')} had not been sent")


def _say_stats(stations: Sequence[tuple[Station, Device]]) -> None:
    stats_table.say(sum((station.stats for station, _ in stations), collections.Counter[str]()))


def serve(
    posts: Sequence[Post],
    open_device: Callable[[], Device],
    duty_cycle: float,
    senses_carrier: bool,
    as_json: bool,
    adviser: Adviser,
    says_stats: bool,
) -> None:
    table = TrafficTable(as_json)
    threads = _Threads()
    with stopping.within(stopping.SAVING), contextlib.ExitStack() as stack, stopping.cut_short_after(0):
        stack.callback(_say_unsent, posts)
        stations: list[tuple[Station, Device]] = []
        if says_stats:
            stack.callback(_say_stats, stations)
        stack.enter_context(adviser.searching())
        stack.enter_context(_deferred_warnings())
        stack.enter_context(_in_the_background(table.show))
        for post in posts:
            device = stack.enter_context(open_device())
            report = functools.partial(_pass_on, post, table, adviser)
            station = Station(device, post.modems, post.outbox, report, duty_cycle, senses_carrier, adviser.add)
            stack.callback(station.stop)
            threads.start(station.listen)
            threads.start(station.transmit)
            stations.append((station, device))
        # A client that is let in can count on being heard, also by the other stations of a simulation.
        while not all(station.is_listening.is_set() for station, _ in stations):
            threads.watch()
        for post, (_, device) in zip(posts, stations, strict=True):
            post.server.listen()
            threads.start(post.server.serve)
            _announce(post, device)
        while True:
            threads.watch()
