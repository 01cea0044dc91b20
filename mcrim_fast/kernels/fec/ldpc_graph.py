"""Building the LDPC code's graph, by the rule of docs/frame.md. It takes only integers, so it is the same anywhere.

Short cycles mislead belief propagation. So each new edge goes to a check that is far from its letter, as in
progressive edge growth.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.support.arrays import Ints

MAX_DEGREE = 3  # the edges of one letter
NO_CHECK = -1
_UNREACHED = 2**31 - 1


class _Work(NamedTuple):
    checks_of: Ints  # a row for each letter, filled up with NO_CHECK
    letters_of: Ints  # a row for each check: its two parity letters, and then its data letters
    loads: Ints  # how many data letters each check has
    distances: Ints  # of each check from the present letter
    queue: Ints


@inline
def mix(number: int) -> np.uint64:
    """Return this output of the generator SplitMix64 with seed 0, counted from 0."""
    z = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def _mix_below(number: int, limit: int) -> int:
    return int(np.int64(mix(number) % np.uint64(limit)))


@inline
def _enqueue_checks(letter: int, distance: int, queued: int, work: _Work) -> int:
    for check in work.checks_of[letter]:
        if check != NO_CHECK and work.distances[check] == _UNREACHED:
            work.distances[check] = distance
            work.queue[queued] = check
            queued += 1
    return queued


@stage
def _measure_distances(letter: int, work: _Work) -> None:
    """Search breadth first. The letter's own checks are at distance 0."""
    for check in range(work.distances.size):
        work.distances[check] = _UNREACHED
    queued = _enqueue_checks(letter, 0, 0, work)
    visited = 0
    while visited < queued:
        check = work.queue[visited]
        for neighbour in work.letters_of[check, : 2 + work.loads[check]]:
            queued = _enqueue_checks(neighbour, work.distances[check] + 1, queued, work)
        visited += 1


@stage
def _best_check(first_tried: int, work: _Work) -> int:
    """Return the check with the fewest data letters; of those, the farthest; of those, the first that is tried."""
    best = NO_CHECK
    for step in range(work.loads.size):
        check = (first_tried + step) % work.loads.size
        if work.distances[check] == 0:
            continue
        is_emptier = best == NO_CHECK or work.loads[check] < work.loads[best]
        if is_emptier or (work.loads[check] == work.loads[best] and work.distances[check] > work.distances[best]):
            best = check
    return best


@kernel
def connect(degrees: Ints, checks: int) -> Ints:
    """Return the checks of each letter, for data letters that are to have so many. Parity letters follow them."""
    data_letters = degrees.size
    data_edges = 0
    for degree in degrees:
        data_edges += degree
    work = _Work(
        checks_of=np.full((data_letters + checks, MAX_DEGREE), NO_CHECK, np.int32),
        letters_of=np.empty((checks, 2 + data_edges // checks + MAX_DEGREE + 1), np.int32),
        loads=np.zeros(checks, np.int32),
        distances=np.empty(checks, np.int32),
        queue=np.empty(checks, np.int32),
    )
    for check in range(checks):
        work.checks_of[data_letters + check, 0] = check
        work.checks_of[data_letters + check, 1] = check + 1 if check + 1 < checks else NO_CHECK
        work.letters_of[check, 0] = data_letters + check
        work.letters_of[check, 1] = data_letters + max(check - 1, 0)
    edge = 0
    for letter in range(data_letters):
        for number in range(degrees[letter]):
            _measure_distances(letter, work)
            check = _best_check(_mix_below(edge, checks), work)
            work.checks_of[letter, number] = check
            work.letters_of[check, 2 + work.loads[check]] = letter
            work.loads[check] += 1
            edge += 1
    return work.checks_of


@kernel
def weights_of(edges: int, field_size: int) -> Ints:
    weights = np.empty(edges, np.int32)
    for edge in range(edges):
        weights[edge] = 1 + _mix_below(edge, field_size - 1)
    return weights
