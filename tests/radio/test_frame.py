"""The Reed-Solomon frame and its code, against outside libraries and against docs/frame.md."""

import binascii
import json
import math

import numpy as np
import pytest
import reedsolo
import sdr
from airwaves import good, receive
from helpers import STORED
from hypothesis import given
from hypothesis import strategies as st

from mcrim_fast import Modem, Transmitter, reference
from mcrim_fast.dsp.pulse import pulse
from mcrim_fast.kernels.fec import reed_solomon
from mcrim_fast.radio.frame import CrcTries, Message
from mcrim_fast.radio.rs_frame import Header, RsFraming

VECTOR = json.loads((STORED / "frame-v1.json").read_text())


def correct(word, erased, parity):
    word, flags = np.array(list(word), np.uint8), np.isin(np.arange(len(word)), erased).view(np.uint8)
    return word.tobytes() if reed_solomon.correct(word, flags, 1, parity) else None


@given(st.binary(min_size=1, max_size=128), st.integers(1, 63), st.integers(0, 2**32))
def test_reed_solomon_agrees_with_reedsolo_both_ways(message, half_parity, seed):
    rng, parity = np.random.default_rng(seed), 2 * half_parity
    outside, size = reedsolo.RSCodec(parity), len(message) + parity
    ours = correct(message + bytes(parity), range(len(message), size), parity)
    assert ours == outside.encode(message)
    errors = int(rng.integers(0, half_parity + 1))
    places = rng.permutation(size)[: parity - errors]
    damaged, erased = np.frombuffer(ours, np.uint8).copy(), places[errors:].tolist()
    damaged[places] ^= rng.integers(1, 256, places.size, np.uint8)
    assert correct(damaged, erased, parity) == ours
    assert outside.decode(damaged.tobytes(), erase_pos=erased)[0] == message


@given(st.binary(min_size=20, max_size=60), st.sets(st.integers(0, 19), max_size=12), st.sampled_from([2, 8]))
def test_any_word_gives_a_codeword_or_nothing(word, erased, parity):
    repaired = correct(word, list(erased), parity)
    assert repaired is None or reedsolo.RSCodec(parity).check(repaired) == [True]


def specified_block(message, coding, bits):
    words, parity = math.ceil(len(message) / 128), min(2 * coding * math.ceil(bits / 8), 126)
    block = bytearray(len(message) + words * parity)
    for word in range(words):
        block[word::words] = reedsolo.RSCodec(parity).encode(message[word::words]) if parity else message[word::words]
    stream = np.unpackbits(np.frombuffer(block, np.uint8)).tolist()
    stream += [0] * (-len(stream) % bits)
    whitening = [1] * 9
    while len(whitening) < len(stream):
        whitening.append(whitening[-9] ^ whitening[-4])
    return [a ^ b for a, b in zip(stream, whitening, strict=False)]


def specified_chips(sf, rates, tones, user, payload, coding, sequence, last, check):
    """docs/frame.md, step by step, without the package's fast path."""
    slow = reference.Modem(sf, rates, tones, 1 + user * rates)
    fields = bytes([(32 if check else 16) + 2 * coding + last, len(payload)]) + sequence.to_bytes(4)
    header = fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2)
    body = payload + check + binascii.crc32(fields + payload + check).to_bytes(4)
    bits = [specified_block(*block, slow.bits_per_symbol) for block in ((header, 4), (body, coding))]
    n = np.arange(slow.length)
    turns = [((1 + user * rates) * n * (n + 1) // 2 + k * n) / n.size for k in [0] * 8 + [2**sf // 4, 5 * 2**sf // 8]]
    lead_in = np.exp(2j * np.pi * np.array(turns + [-turns[0]] * 3)) / n.size**0.5
    return np.concatenate([lead_in.ravel(), slow.modulate(bits[0] + bits[1])])


@pytest.mark.parametrize(
    "case", [(7, 4, 2, 0, 32, 2), (7, 4, 2, 5, 255, 4), (5, 1, 1, 2, 0, 0), (8, 3, 5, 1, 125, 1), (9, 8, 14, 1, 200, 4)]
)
@pytest.mark.parametrize("check", [None, 0x0A0B0C0D])
def test_frames_are_as_specified(rng, case, check):
    *shape, user, size, coding = case
    payload = rng.bytes(size)
    chips = Transmitter(Modem(*shape), user, 125e3, coding=coding).frame(payload, 0x01020304, False, file_check=check)
    expected = specified_chips(*shape, user, payload, coding, 0x01020304, False, check.to_bytes(4) if check else b"")
    np.testing.assert_allclose(chips / chips[0], expected / expected[0], atol=1e-5)


def test_the_stored_vector_is_sent_and_read():
    modem, payload = Modem(**VECTOR["modem"]), bytes.fromhex(VECTOR["payload_hex"])
    sender = Modem(**VECTOR["modem"], first_rate=1 + VECTOR["user"] * modem.rates)
    chips = Transmitter(modem, VECTOR["user"], 125e3, coding=VECTOR["coding"]).frame(payload, VECTOR["sequence"])
    assert sender.detect(chips[13 * 131 :]).tolist() == VECTOR["header_indices"] + VECTOR["body_indices"]
    stored = np.fromfile(STORED / "frame-v1.cs8", np.int8).astype(np.float32)
    assert good(receive(stored.view(np.complex64), modem, 250e3)) == [(VECTOR["user"], payload)]


def test_the_pulse_is_a_root_raised_cosine():
    outside = sdr.root_raised_cosine(0.25, 16, 8)[4::4]
    np.testing.assert_allclose(pulse(2).taps[0] / pulse(2).taps[0].max(), outside / outside.max(), atol=1e-6)


def damaged_body(rng, framing, header, payload, wrong):
    indices = framing.body_indices(header, Message(payload))
    places = rng.permutation(len(indices))[:wrong]
    indices[places] = framing.modem.encode(rng.integers(0, 2, 16 * wrong))
    return indices, places


@pytest.mark.parametrize("coding", [1, 2, 3, 4])
def test_coding_counts_wrong_symbols_and_erasures_double_it(rng, coding):
    framing, header, payload = RsFraming(Modem()), Header(32, coding, 0, True), rng.bytes(32)
    indices, places = damaged_body(rng, framing, header, payload, coding)
    misleading = np.isin(np.arange(len(indices)), places).astype(np.float32)
    assert framing.read_body(header, indices, misleading, CrcTries()).payload == payload
    indices, places = damaged_body(rng, framing, header, payload, 2 * coding)
    misleading = np.isin(np.arange(len(indices)), places).astype(np.float32)
    assert framing.read_body(header, indices, -misleading, CrcTries()).payload == payload
    assert framing.read_body(header, indices, misleading, CrcTries()) is None


@given(st.integers(0, 2**32), st.integers(0, 255), st.integers(0, 4))
def test_random_symbols_are_no_frame(seed, length, coding):
    rng, framing, header = np.random.default_rng(seed), RsFraming(Modem()), Header(length, coding, 0, True)
    count = framing.symbols(header) - 13
    indices = np.sort(rng.permuted(np.tile(np.arange(512), (count, 1)), axis=1)[:, :2])
    odds = rng.standard_normal(count, np.float32)
    assert framing.read_header(indices[:12], odds[:12]) is None
    assert framing.read_body(header, indices[12:], odds[12:], CrcTries()) is None


def test_a_later_format_version_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Header, "packed", lambda header: bytes([0x35, header.length, 0, 0, 0, 0]))
        iq = Transmitter(Modem(), sample_rate=5e5, code="rs").frame(b"from the future")
    with pytest.warns(UserWarning, match="format version 3"):
        assert [packet.crc_ok for packet in receive(iq, Modem())] == [False]


@pytest.mark.parametrize("sample_rate", [125e3, 156250, 2e5, 250e3, 1e6, 2.4e6])
@pytest.mark.parametrize("tones", [1, 2, 6])
def test_frames_stay_below_full_scale_and_inside_the_band(rng, sample_rate, tones):
    modem, payload = Modem(tones=tones), rng.bytes(255)
    iq = Transmitter(modem, 1, sample_rate).frame(payload)
    assert iq.dtype == np.complex64
    assert 0.4 < np.abs(iq).max() < 1
    power = np.abs(np.fft.fft(iq)) ** 2
    assert power[np.abs(np.fft.fftfreq(iq.size, 1 / sample_rate)) > 0.65 * 125e3].sum() < 1e-4 * power.sum()
    assert good(receive(iq, modem, sample_rate)) == [(1, payload)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"user": 32}, "user must be from 0 to 31"),
        ({"sample_rate": 0}, "sample_rate must be from"),
        ({"sample_rate": 1e15}, "sample_rate must be from"),
        ({"sample_rate": 130e3}, "at least 156250"),
        ({"bandwidth": float("nan")}, "bandwidth"),
        ({"offset_hz": 45e4}, "offset_hz must be from -421875 to 421875"),
        ({"coding": 5}, "coding must be from 0 to 4"),
        ({"modem": Modem(4)}, "sf must be from 5"),
        ({"modem": Modem(truncate=True)}, "truncate"),
    ],
)
def test_bad_transmitters_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Transmitter(**{"modem": Modem(), **arguments})


def test_bad_payloads_are_refused():
    with pytest.raises(ValueError, match=r"from 0 to 255 \(bytes\); got 256"):
        Transmitter(Modem()).frame(bytes(256))
    with pytest.raises(TypeError, match="payload must be bytes"):
        Transmitter(Modem()).frame("text")
    with pytest.raises(ValueError, match="must fit in 1024 MiB"):
        Transmitter(Modem(12), sample_rate=5e8).frame(bytes(255))


@pytest.mark.parametrize("kind", [np.int32, np.float32])
def test_rates_may_be_numpy_scalars(kind):
    expected = Transmitter(Modem(), 0, 2e6, 1e6).frame(b"")
    np.testing.assert_array_equal(Transmitter(Modem(), 0, kind(2e6), kind(1e6)).frame(b""), expected)
