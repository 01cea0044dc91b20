"""The LDPC frame, against docs/frame.md as `reference/ldpc.py` follows it."""

import json
import pickle

import numpy as np
import pytest
from airwaves import receive
from helpers import STORED
from hypothesis import given, settings
from hypothesis import strategies as st

from mcrim_fast import Modem, Transmitter, reference
from mcrim_fast.radio import frame, ldpc_frame
from mcrim_fast.radio.frame import CrcTries, Message
from mcrim_fast.radio.ldpc_frame import Header, LdpcFraming
from mcrim_fast.reference import frame as twin_frame
from mcrim_fast.reference import ldpc as twin

VECTOR = json.loads((STORED / "frame-v3.json").read_text())


@pytest.mark.parametrize(
    ("shape", "size", "rate", "sequence", "check"),
    [
        ((7, 4, 2), 32, 59, 0, None),
        ((7, 4, 2), 255, 95, 2**32 - 1, 0x0A0B0C0D),
        ((5, 1, 1), 0, 25, 63, None),
        ((8, 3, 5), 40, 50, 64, 0),
        ((6, 1, 32), 3, 80, 2**14, None),
        ((13, 4, 1), 1, 95, 2**22, None),
    ],
)
def test_frames_are_as_specified(rng, shape, size, rate, sequence, check):
    payload, last = rng.bytes(size), check is None
    slow = reference.Modem(*shape)
    content = payload + (b"" if check is None else check.to_bytes(4))
    indices = twin.indices_of(slow, content, 0x80 if last else 0x40, sequence, rate)
    expected = np.concatenate([twin_frame.lead_in(slow, "ldpc").ravel(), slow.synthesize(indices)])
    transmitter = Transmitter(Modem(*shape), 0, 125e3, code="ldpc", code_rate=rate / 100)
    chips = transmitter.frame(payload, sequence, last, file_check=check)
    np.testing.assert_allclose(chips / chips[0], expected / expected[0], atol=1e-5)
    assert transmitter.air_time(len(content) if size < 255 else 255) <= chips.size / 125e3


def test_the_stored_vector_is_sent_and_read():
    modem, payload = Modem(**VECTOR["modem"]), bytes.fromhex(VECTOR["payload_hex"])
    fields = VECTOR["sequence"], VECTOR["last"]
    transmitter = Transmitter(modem, VECTOR["user"], 125e3, code="ldpc", code_rate=VECTOR["code_rate"])
    chips = transmitter.frame(payload, *fields, file_check=VECTOR["file_check"])
    sender = Modem(**VECTOR["modem"], first_rate=1 + VECTOR["user"] * modem.rates, detector="peak")
    assert sender.detect(chips[13 * 131 :]).tolist() == VECTOR["header_indices"] + VECTOR["body_indices"]
    stored = np.fromfile(STORED / "frame-v3.cs8", np.int8).astype(np.float32)
    (packet,) = receive(stored.view(np.complex64), modem, 250e3)
    assert (packet.user, packet.payload, packet.sequence, packet.last) == (VECTOR["user"], payload, *fields)
    assert (packet.crc_ok, packet.file_check, packet.code) == (True, VECTOR["file_check"], "ldpc")


@settings(max_examples=40)
@given(
    st.sampled_from([(5, 1, 1), (5, 3, 2), (6, 2, 3), (7, 4, 2), (7, 4, 7), (7, 1, 16), (8, 5, 4), (9, 8, 14)]),
    st.binary(max_size=255),
    st.integers(25, 95),
    st.integers(0, 2**32 - 1),
    st.booleans(),
    st.none() | st.integers(0, 2**32 - 1),
)
def test_all_that_is_sent_arrives(shape, payload, rate, sequence, last, check):
    transmitter = Transmitter(Modem(*shape), 0, 250e3, code="ldpc", code_rate=rate / 100)
    (packet,) = receive(transmitter.frame(payload, sequence, last, file_check=check), Modem(*shape), 250e3, users=1)
    assert (packet.payload, packet.sequence, packet.last, packet.file_check) == (payload, sequence, last, check)
    assert (packet.crc_ok, packet.code) == (True, "ldpc")


def test_the_sequence_number_does_not_change_the_air_time():
    for size in (0, 32, 255):
        transmitter = Transmitter(Modem(), sample_rate=125e3, code="ldpc", code_rate=0.95)
        sizes = {transmitter.frame(bytes(size), sequence).size for sequence in (0, 64, 2**14, 2**32 - 1)}
        assert sizes == {round(125e3 * transmitter.air_time(size))}


@pytest.mark.parametrize("shape", [(5, 1, 1), (7, 4, 2), (8, 4, 2), (9, 4, 3), (12, 4, 2)])
def test_the_default_rate_is_the_lowest_that_takes_no_longer(shape):
    modem = Modem(*shape)
    rate = LdpcFraming(modem).default_rate_percent() / 100
    default, at_rate, lower = (Transmitter(modem, code="ldpc", code_rate=r) for r in (None, rate, rate - 0.01))
    assert (
        default.air_time(32) == at_rate.air_time(32) <= Transmitter(modem, code="rs").air_time(32) < lower.air_time(32)
    )


def certain(framing, indices):
    letters = (indices % 256)[framing.header_symbols :].ravel()
    return np.eye(256, dtype=np.float32)[letters] + 1e-6


def test_a_frame_meets_its_crc_a_bounded_number_of_times(rng, monkeypatch):
    """Every one of these passes all checks of the code, which noise almost never does."""
    framing, tries, checked = LdpcFraming(Modem()), CrcTries(), set()
    words = [framing.indices_for(Message(rng.bytes(32)), 59) for _ in range(60)]
    monkeypatch.setattr(frame, "with_crc32", lambda _, body: checked.add(body))
    for indices in words:
        assert framing.read_body(Header(32, 59, 0), certain(framing, indices), tries) is None
    assert 20 < len(checked) < 1e-8 * 2**32


def test_a_body_passes_only_under_its_own_header():
    """Both rates give the same symbols, and so the same code."""
    framing = LdpcFraming(Modem())
    beliefs = certain(framing, framing.indices_for(Message(bytes(32), 0), 59))
    assert framing.symbols(Header(32, 59, 0)) == framing.symbols(Header(32, 60, 0))
    assert framing.read_body(Header(32, 60, 0), beliefs.copy(), CrcTries()) is None
    assert framing.read_body(Header(32, 59, 0), beliefs, CrcTries())[0] == Message(bytes(32), 0)


@pytest.mark.parametrize(
    ("header", "body"),
    [
        (Header(256, 59, 0), bytes(257)),
        (Header(3, 59, 0), b"\x40abc"),
        (Header(0, 59, 4), b"\0\xff\xff\xff\xff"),
        (Header(0, 59, 2), b"\0\0\1"),
    ],
    ids=["long payload", "short file check", "high sequence", "needless sequence byte"],
)
def test_what_no_sender_may_send_is_no_packet(monkeypatch, header, body):
    framing = LdpcFraming(Modem())
    with monkeypatch.context() as patch:
        patch.setattr(Header, "of", lambda *_: header)
        patch.setattr(ldpc_frame, "_body_of", lambda *_: frame.with_crc32(header.packed(), body))
        indices = framing.indices_for(Message(), 59)
    assert framing.read_body(header, certain(framing, indices), CrcTries()) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"code": "turbo"}, "code must be one of"),
        ({"code": "rs", "code_rate": 0.5}, "code_rate is for code 'ldpc'"),
        ({"coding": 2, "code_rate": 0.5}, "code_rate is for code 'ldpc'"),
        ({"code": "ldpc", "coding": 4}, "coding is for code 'rs'"),
        ({"code": "ldpc", "code_rate": 1}, "code_rate must be from 0.25 to 0.95"),
        ({"code": "ldpc", "code_rate": float("nan")}, "code_rate"),
        ({"code": "ldpc", "modem": Modem(5, 1, 17)}, "at most 16 tones; got 17"),
    ],
)
def test_bad_transmitters_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Transmitter(**{"modem": Modem(), **arguments})


def test_a_pickled_transmitter_keeps_its_code():
    transmitter = Transmitter(Modem(), 2, code="ldpc", code_rate=0.57)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(transmitter)).frame(b"abc"), transmitter.frame(b"abc"))


@pytest.mark.parametrize(
    ("modem", "arguments", "code"),
    [
        (Modem(), {}, "ldpc"),
        (Modem(), {"code_rate": 0.8}, "ldpc"),
        (Modem(), {"coding": 2}, "rs"),
        (Modem(), {"coding": 2, "code": "ldpc"}, "ldpc"),
        (Modem(5, 1, 17), {}, "rs"),
    ],
)
def test_ldpc_is_the_default_unless_an_option_or_the_modem_rules_it_out(modem, arguments, code):
    chips = Transmitter(modem, sample_rate=125e3, **arguments).frame(b"a")
    np.testing.assert_array_equal(
        chips, Transmitter(modem, sample_rate=125e3, **arguments | {"code": code}).frame(b"a")
    )
