import numpy as np
import pytest
from airwaves import BANDWIDTH, collision, contents, receive, scene

from mcrim_fast import Modem, reference
from mcrim_fast.kernels import thresholds
from mcrim_fast.radio.frame import Message
from mcrim_fast.radio.rs_frame import Header, RsFraming
from mcrim_fast.reference import carrier, jumps, letters, search, smoothing
from mcrim_fast.reference import frame as twin_frame
from mcrim_fast.reference import receiver as twin

RATE = 2 * BANDWIDTH


def test_it_has_the_fast_receivers_thresholds():
    named = [item for module in (twin, carrier, jumps, letters, search, smoothing) for item in vars(module).items()]
    shared = {name: value for name, value in named if name.isupper() and hasattr(thresholds, name)}
    assert len(shared) > 30
    assert shared == {name: getattr(thresholds, name) for name in shared}


@pytest.mark.parametrize(
    ("sf", "rates", "users"), [(6, 2, 3), pytest.param(7, 4, 5, marks=pytest.mark.slow)], ids=["3 users", "5 users"]
)
def test_it_decodes_a_collision_alone_and_agrees_with_the_fast_receiver(rng, sf, rates, users):
    frames = [sent._replace(payload=sent.payload[:8]) for sent in collision(rng, users, 20, 0.003)]
    iq = scene(rng, Modem(sf, rates), frames, RATE, 0.06)
    decoded = twin.receive(iq, [reference.Modem(sf, rates, first_rate=1 + rates * user) for user in range(users)])
    decoded.sort(key=lambda frame: frame.user)
    assert [(frame.user, frame.payload) for frame in decoded] == contents(frames)
    assert len([p for p in receive(iq, Modem(sf, rates), RATE, method="direct") if p.crc_ok]) < users
    packets = sorted(receive(iq, Modem(sf, rates), RATE), key=lambda packet: packet.user)
    for frame, packet in zip(decoded, packets, strict=True):
        assert frame.sync.start_samples / RATE == pytest.approx(packet.time_s, abs=0.05 / BANDWIDTH)
        assert frame.sync.cfo_per_sample * RATE == pytest.approx(packet.cfo_hz, abs=3)


@pytest.mark.parametrize(("sf", "size", "coding"), [(7, 32, 2), (8, 200, 1), (5, 0, 0)])
def test_its_frame_is_the_fast_one_and_survives_marked_errors(rng, sf, size, coding):
    framing, modem, header, payload = (
        RsFraming(Modem(sf)),
        reference.Modem(sf),
        Header(size, coding, 7, True),
        rng.bytes(size),
    )
    np.testing.assert_allclose(twin_frame.lead_in(modem), framing.lead_in, atol=1e-6)
    packed = twin_frame.header_block(modem).decode(framing.header_indices(header), np.zeros(framing.body_start - 13))
    assert twin_frame.is_header(packed)
    sent, block = framing.body_indices(header, Message(payload)), twin_frame.body_block(modem, packed)
    received, llrs = sent.copy(), np.ones(len(sent))
    received[:coding] = [0, 1]
    llrs[:coding] = 0
    body = block.decode(received, llrs)
    assert twin_frame.payload_of(packed, body) == payload
    assert twin_frame.payload_of(packed, body[::-1]) is None
    np.testing.assert_array_equal(block.encode(body), sent)
