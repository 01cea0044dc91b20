"""List decoding, and its bounds on false packets and on work."""

import numpy as np
import pytest

from mcrim_fast import Modem
from mcrim_fast.kernels.fec import list_decoding
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio import frame
from mcrim_fast.radio.frame import CrcTries, Message
from mcrim_fast.radio.rs_frame import Header, RsFraming


def random_sets(rng, modem, *shape):
    return modem.encode(rng.integers(0, 2, np.prod(shape) * modem.bits_per_symbol)).reshape(*shape, -1)


def random_candidates(rng, modem, symbols):
    return ListCandidates(random_sets(rng, modem, symbols, 24), rng.uniform(3, 15, (symbols, 24)).astype(np.float32))


@pytest.mark.parametrize(("sf", "size", "coding"), [(7, 32, 2), (8, 32, 2), (9, 200, 2), (7, 255, 1), (7, 20, 0)])
def test_candidates_mend_what_erasures_cannot(rng, sf, size, coding):
    framing, header, payload = RsFraming(Modem(sf)), Header(size, coding, 0, True), rng.bytes(size)
    sent = framing.body_indices(header, Message(payload))
    received, candidates, llrs = (
        sent.copy(),
        random_candidates(rng, framing.modem, len(sent)),
        np.full(len(sent), 5, np.float32),
    )
    wrong = rng.permutation(len(sent))[: 2 + 3 * coding]
    received[wrong] = random_sets(rng, framing.modem, wrong.size)
    candidates.indices[wrong, 7], candidates.costs[wrong, 7] = sent[wrong], 0.3
    if coding:
        llrs[wrong[0]], candidates.indices[wrong[0], 7] = -1, received[wrong[0]]  # this one can only be erased
    assert framing.read_body(header, received, llrs, CrcTries()) is None
    assert framing.read_body(header, received, llrs, CrcTries(), candidates).payload == payload


@pytest.mark.parametrize("coding", [0, 1, 2])
def test_a_frame_meets_its_crc_a_bounded_number_of_times(rng, coding, monkeypatch):
    framing, header, tried, checked = RsFraming(Modem()), Header(32, coding, 0, True), CrcTries(), set()
    monkeypatch.setattr(frame, "with_crc32", lambda _, content: checked.add(content))
    count = framing.symbols(header) - framing.body_start
    for _ in range(60):
        words = random_sets(rng, framing.modem, count), rng.standard_normal(count, np.float32)
        assert framing.read_body(header, *words, tried, random_candidates(rng, framing.modem, count)) is None
    assert 20 < len(checked) < 1e-8 * 2**32


def test_the_search_is_the_plain_enumeration_and_stops_at_its_tries(rng):
    costs, symbols = np.sort(rng.uniform(0, 4, 8)).astype(np.float32), rng.integers(0, 5, 8)
    checks, out = rng.integers(0, 4, 8).astype(np.uint64), np.full((256, list_decoding.MAX_CHANGES), -1)
    subsets = [np.flatnonzero(mask >> np.arange(8) & 1) for mask in range(1, 256)]
    expected = {tuple(s) for s in subsets if len(set(symbols[s])) == s.size and np.bitwise_xor.reduce(checks[s]) == 3}
    found = list_decoding.search(costs, symbols, checks, np.uint64(3), 10**6, out)
    assert sorted(tuple(row[row >= 0]) for row in out[:found]) == sorted(expected) != []
    assert list_decoding.search(costs, symbols, 0 * checks, np.uint64(0), 9, out) == 9
