"""`mcrim tnc sim` in real time. These print their figures: run with -m slow -s."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from link_helpers import Client, tnc

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("duplex", ["--full-duplex", "--half-duplex"])
def test_round_trip(rng, duplex):
    trips_s = []
    with tnc("sim", duplex, stations=2) as (_, ports), Client(ports[0]) as one, Client(ports[1]) as other:
        for _ in range(40):
            time.sleep(0.5)  # so that each trip begins on a quiet channel
            packet = rng.bytes(32)
            start_s = time.monotonic()
            one.send(packet)
            other.send(other.receive())
            assert one.receive() == packet
            trips_s.append(time.monotonic() - start_s)
    print(f"{duplex}: 32 bytes there and back in {statistics.median(trips_s):.3f} s; at worst {max(trips_s):.3f} s")


def test_ten_minutes(rng):
    """Both stations send without a pause, so every frame collides. Nobody reads what the command prints."""

    def stream(sender, receiver, rng, until_s):
        under_way = []
        count = size = 0
        while under_way or time.monotonic() < until_s:
            while len(under_way) < 4 and time.monotonic() < until_s:
                under_way.append(rng.bytes(int(1500 ** rng.uniform(0, 1))))
                sender.send(under_way[-1])
            packet = under_way.pop(0)
            assert receiver.receive() == packet
            count += 1
            size += len(packet)
        return count, size

    with tnc("sim", stations=2) as (process, ports), Client(ports[0]) as one, Client(ports[1]) as other:
        until_s = time.monotonic() + 600
        watched = psutil.Process(process.pid)
        watched.cpu_percent()
        with ThreadPoolExecutor(2) as pool:
            ways = [pool.submit(stream, *pair, *rng.spawn(1), until_s) for pair in ((one, other), (other, one))]
            held_mb = []
            for _ in range(10):
                time.sleep(60)
                held_mb.append(round(watched.memory_info().rss / 1e6, 1))
        print(f"packets and bytes each way: {[way.result() for way in ways]}; {watched.cpu_percent()}% of a core")
        print(f"MB after each minute: {held_mb}")
    assert held_mb[-1] < held_mb[4] + 5
