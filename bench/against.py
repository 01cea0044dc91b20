"""Race this checkout against an earlier commit, in two processes that take turns. Run it from the repository."""

import argparse
import contextlib
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

import mcrim_fast
from mcrim_fast import Gateway, Modem, Receiver, Transmitter

ROOT = Path(__file__).parent.parent


def _cases() -> Iterator[tuple[str, int, Any]]:
    """A name, the rounds, and a function with its arguments."""
    import airwaves
    import workloads

    rng, rate = np.random.default_rng(0), workloads.RATE
    symbols = workloads.symbol_rows(np.random.default_rng(0), Modem(7, 4, 4), 1 << 19)
    yield "`detect`, one symbol a call", 41, (_one_by_one, symbols)
    short = [workloads.collision(case, Gateway(Modem(), 8), 20, 12) for case in rng.spawn(12)]
    yield '"joint", 8 users, 20 symbols', 41, (_joint, short)
    yield "Receiver, 1 user, idle", 41, (_receivers, airwaves.noise(rng, 5_000_000, 250e3), 250e3, 1, [7], [0])
    for sf, snr_db in (7, 10), (7, -5), (9, 10), (12, 0):
        period_s = 2 * Transmitter(Modem(sf)).air_time(32)
        starts_s = np.arange(0.01, 10, period_s)
        clean = [airwaves.Sent(0, rng.bytes(32), start_s, rng.uniform(-1e4, 1e4), snr_db) for start_s in starts_s]
        iq = airwaves.scene(rng, Modem(sf), clean, 250e3)
        yield f"Receiver, 1 user, clean frames at sf {sf} and {snr_db} dB", 21, (_receivers, iq, 250e3, 1, [sf], [0])
    frames = [sent for start in np.arange(0.01, 3.9, 0.1) for sent in airwaves.collision(rng, 8, 6, start)]
    yield (
        "Receiver, 8 users colliding",
        21,
        (_receivers, airwaves.scene(rng, Modem(), frames, rate, 4), rate, 8, [7], [0]),
    )
    busy, _ = airwaves.gateway_traffic(rng, workloads.FRAMES, workloads.OFFSETS, rate, workloads.SECONDS)
    for name, iq in ("idle", airwaves.noise(rng, busy.size, rate)), ("busy", busy):
        yield (
            f"8 channels, sf 7 to 12, {name}",
            21,
            (_receivers, iq, rate, 8, list(workloads.FRAMES), workloads.OFFSETS),
        )


def _one_by_one(symbols: Any) -> Callable[[], int]:
    modem = Modem(7, 4, 4, detector="peak")
    rows = list(symbols)
    return lambda: len([modem.detect(row) for row in rows])


def _joint(cases: list[Any]) -> Callable[[], int]:
    gateway = Gateway(Modem(), 8)
    return lambda: sum(len(gateway.demodulate(*case)) for case in cases)


def _receivers(iq: Any, rate: float, users: int, sfs: list[int], offsets: list[float]) -> Callable[[], int]:
    if hasattr(mcrim_fast, "WidebandReceiver"):
        receivers = [mcrim_fast.WidebandReceiver(map(Modem, sfs), offsets, users, rate, threads=1)]
    else:
        receivers = [Receiver(Modem(sf), users, rate, offset_hz=hz) for sf in sfs for hz in offsets]
    chunks = np.split(iq, np.arange(0, iq.size, 1 << 18))
    return lambda: sum(p.crc_ok for one in receivers for p in [p for c in chunks for p in one.feed(c)] + one.flush())


def _serve() -> None:
    """Each line names a file with the next case, or is empty for one more round."""
    numba.set_num_threads(1)
    for line in sys.stdin:
        if line.strip():
            make, *arguments = pickle.loads(Path(line.strip()).read_bytes())
            call = make(*arguments)
        start, frames = time.perf_counter(), call()
        print(time.perf_counter() - start, frames, flush=True)


def _ask(server: Any, line: object = "") -> list[float]:
    print(line, file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()]


def _server(tree: Path) -> Any:
    command, environment = [sys.executable, __file__, "--serve"], {**os.environ, "PYTHONPATH": str(tree)}
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@contextlib.contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Yield a folder that holds the package as it was at this commit."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "mcrim_fast"])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="a5af7c8", help="by default the second release")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return _serve()
    sys.path.append(str(ROOT / "scripts"))
    with checked_out(options.commit) as folder, _server(folder) as earlier, _server(ROOT) as ours:
        print(f"| case | times as fast as {options.commit} | quartiles | results, then and now |\n|---|---|---|---|")
        for name, rounds, case in _cases():
            (path := folder / "case").write_bytes(pickle.dumps(case))
            then, now = (_ask(server, path)[1] for server in (earlier, ours))
            ratios = [_ask(earlier)[0] / _ask(ours)[0] for _ in range(rounds)]
            low, median, high = np.percentile(ratios, [25, 50, 75])
            print(f"| {name} | {median:.2f} | {low:.2f} to {high:.2f} | {then:.0f}, {now:.0f} |", flush=True)
    return None


if __name__ == "__main__":
    main()
