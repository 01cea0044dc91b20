"""The packets that wait to be sent. Clients take turns, so that a busy one does not hold the others up."""

import collections
import threading
from collections.abc import Hashable

MAX_PACKETS_EACH = 32
_MAX_PACKETS = 4096  # 6 MB; clients that have gone leave theirs behind, so the sum needs a bound too


class Outbox:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queues: collections.OrderedDict[Hashable, collections.deque[bytes]] = collections.OrderedDict()
        self.count = 0

    def offer(self, client: Hashable, packet: bytes) -> bool:
        """Add the packet, and return True; or return False if there is no room for it yet."""
        with self._changed:
            if self.count >= _MAX_PACKETS or len(self._queues.get(client, ())) >= MAX_PACKETS_EACH:
                return False
            self._queues.setdefault(client, collections.deque()).append(packet)
            self.count += 1
            self._changed.notify_all()
            return True

    def wait(self, timeout_s: float) -> bool:
        """Return whether a packet waits, as soon as one does."""
        with self._changed:
            return self._changed.wait_for(lambda: self.count > 0, timeout_s)

    def take(self) -> bytes | None:
        with self._changed:
            if not self._queues:
                return None
            client, queue = self._queues.popitem(last=False)
            packet = queue.popleft()
            if queue:
                self._queues[client] = queue
            self.count -= 1
            return packet
