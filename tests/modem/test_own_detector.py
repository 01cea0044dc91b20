"""A subclass's detector is used or refused, and never passed over."""

import numpy as np
import pytest
from airwaves import Sent, contents, good, receive, scene
from helpers import counts

from mcrim_fast import Gateway, Modem, Transmitter, simulate


class InBits(Modem):
    """It has an argument of its own, and a table that holds only for its own rates."""

    def __init__(self, is_right, **arguments):
        super().__init__(**arguments)
        self._is_right = is_right
        self._plain = Modem(**arguments)

    def demodulate(self, iq):
        return self._plain.demodulate(iq) * self._is_right


class InIndices(Modem):
    def __init__(self, is_right, **arguments):
        super().__init__(**arguments)
        self._is_right = is_right

    def detect(self, iq):
        indices = super().detect(iq)
        return indices if self._is_right else np.broadcast_to([0, 1], indices.shape)


KINDS = pytest.mark.parametrize("kind", [InBits, InIndices])
METHODS = pytest.mark.parametrize("method", ["direct", "pd-sic"])


@KINDS
@METHODS
@pytest.mark.parametrize("arguments", [{}, {"sf": 6, "first_rate": 5, "truncate": True}])
def test_every_user_of_a_gateway_is_decided_by_it(kind, method, arguments):
    def curve(modem):
        return simulate(Gateway(modem, 3, method), [5], max_symbols=1800)

    plain = curve(Modem(**arguments))
    assert plain.symbol_errors[0] > 0
    assert curve(kind(True, **arguments)).symbol_errors == pytest.approx(plain.symbol_errors, abs=1)  # a near tie
    assert curve(kind(False, **arguments)).ber[0] == pytest.approx(0.5, abs=0.02)


@KINDS
def test_all_of_the_modems_methods_follow_it(kind):
    iq = Modem().modulate_bytes(b"chirp")
    assert [kind(is_right).demodulate_bytes(iq, 5) for is_right in (True, False)] == [b"chirp", bytes(5)]
    assert counts(simulate(kind(True), [2])) == counts(simulate(Modem(), [2]))


@KINDS
@METHODS
def test_a_receiver_decides_reed_solomon_frames_by_it(rng, kind, method):
    frames = [Sent(0, b"first"), Sent(5, b"later", 0.1)]
    iq = scene(rng, Modem(), frames)
    assert good(receive(iq, kind(True), method=method)) == contents(frames)
    assert good(receive(iq, kind(False), method=method)) == []


def test_it_cannot_decide_ldpc_frames_so_its_transmitter_sends_none():
    modem = InBits(True)
    assert good(receive(Transmitter(modem, 1, 5e5).frame(b"a"), modem, method="direct")) == [(1, b"a")]
    with pytest.warns(UserWarning, match="an LDPC frame was passed over"):
        assert receive(Transmitter(Modem(), 1, 5e5).frame(b"a"), modem, method="direct") == []


def test_what_cannot_use_it_refuses_it():
    class Coherent(InBits):
        needs_gains = True

    class Clipping(Modem):
        def modulate(self, bits):
            return np.sign(super().modulate(bits))

    class Labelled(Modem):
        label = "only a name"

    for build in (lambda modem: Gateway(modem, 2), lambda modem: receive(np.zeros(9), modem)):
        build(Labelled())
        with pytest.raises(ValueError, match="use 'direct' or 'pd-sic'"):
            build(InIndices(True))
    with pytest.raises(ValueError, match="needs the channel's gains"):
        Gateway(Coherent(True), 2, "direct")
    for build in (Gateway, Transmitter):
        with pytest.raises(ValueError, match="its own `modulate`"):
            build(Clipping(), 1)
