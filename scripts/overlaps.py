"""Print the share of colliding frames that each code and method delivers, as a Markdown table."""

import argparse

import numpy as np
from airwaves import CODE_NAMES, collision, contents, good, scene

from mcrim_fast import Modem, Receiver

_RATE = 5e5
_CASES = [(2, 25), (2, 40), (4, 10), (8, 6), (12, 6), (16, 6), (20, 6), (24, 6), (28, 6), (32, 6), (32, 0)]
_COLUMNS = [("joint", "ldpc"), ("joint", "rs"), ("pd-sic", "rs"), ("direct", "rs")]


def delivered(
    rng: np.random.Generator, users: int, spread_db: float, collisions: int, method: str = "joint", code: str = "rs"
) -> float:
    """A frame that comes twice, or under another user, is an error."""
    modem, count = Modem(), 0
    receiver = Receiver(modem, max(users, 8), _RATE, method=method)
    for _ in range(collisions):
        frames = collision(rng, users, spread_db, rng.uniform(0, 0.04), code)
        heard = good(receiver.feed(scene(rng, modem, frames, _RATE)) + receiver.flush())
        if len(set(heard) & set(contents(frames))) != len(heard):
            raise RuntimeError("a packet with a good CRC was never sent, or came twice")
        count += len(heard)
    return count / (users * collisions)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collisions", type=int, default=200, help="for each cell")
    options = parser.parse_args()
    titles = [f"{CODE_NAMES[code]}, {method}" for method, code in _COLUMNS]
    print(f"| users | spread of powers | {' | '.join(titles)} |\n|---|---{'|---' * len(titles)}|")
    for users, spread_db in _CASES:
        shares = (
            delivered(np.random.default_rng(0), users, spread_db, options.collisions, method, code)
            for method, code in _COLUMNS
        )
        print(f"| {users} | {spread_db} dB | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main()
