"""Frames of different files never pass for one file."""

import hashlib
import io

import numpy as np
import pytest

from mcrim_fast import Modem, Receiver, Transmitter

RATE = 250e3


@pytest.fixture
def rebuild(mcrim, tmp_path):
    def run(*pieces):
        np.concatenate(pieces).astype(np.complex64).tofile(tmp_path / "air.cf32")
        status, _, err = mcrim("rx", tmp_path / "air.cf32", "--sample-rate", RATE, "--output", tmp_path / "copy")
        return status, err

    return run


@pytest.fixture
def send(mcrim, tmp_path):
    """The four frames that `mcrim tx` makes of 80 bytes."""

    def run(data):
        (tmp_path / "file").write_bytes(data)
        mcrim("tx", tmp_path / "file", tmp_path / "sent.cf32", "--sample-rate", RATE, "--frame-bytes", 20)
        return np.split(np.fromfile(tmp_path / "sent.cf32", np.complex64), 4)

    return run


def version_1(data):
    sender, count = Transmitter(Modem(), sample_rate=RATE, code="rs"), len(data) // 20
    return [sender.frame(data[20 * n :][:20], n, n == count - 1) for n in range(count)]


def test_the_check_is_as_specified_and_beside_the_payload(send, rng):
    data, receiver = rng.bytes(80), Receiver(Modem(), sample_rate=RATE)
    packets = receiver.feed(np.concatenate(send(data))) + receiver.flush()
    assert [(packet.payload, packet.file_check.to_bytes(4)) for packet in packets] == [
        (data[end - 20 : end], hashlib.sha256(data[:end]).digest()[:4]) for end in (20, 40, 60, 80)
    ]


@pytest.mark.parametrize("origins", ["AABB", "ABAA", "BAAA", "AAAB", "AAbb", "aaBB"])
def test_a_mix_is_refused(send, rebuild, tmp_path, origins):
    frames = {"A": send(b"A" * 80), "B": send(b"B" * 80), "a": version_1(b"A" * 80), "b": version_1(b"B" * 80)}
    status, err = rebuild(*(frames[origin][number] for number, origin in enumerate(origins)))
    assert (status, "more than one file" in err, (tmp_path / "copy").exists()) == (1, True, False)
    assert (tmp_path / "copy.partial").read_bytes()[::20].decode() == origins.upper()


def test_checked_frames_may_come_at_any_time_and_in_any_order(send, rebuild, tmp_path, rng):
    a, b, c, d = send(data := rng.bytes(80))
    status, err = rebuild(d, a, np.zeros(99_999), c, d, b)
    assert (status, "warning" in err, (tmp_path / "copy").read_bytes()) == (0, False, data)


@pytest.mark.parametrize(
    ("order", "gaps", "is_one"),
    [
        ("0123", (0, 0, 0), True),
        ("0123", (99_999,) * 3, True),
        ("0123", (0, 500, 0), True),
        ("0123", (0, 20_000, 0), False),
        ("3210", (0, 0, 0), False),
        ("01", (5000,), True),
        ("01", (20_000,), False),
    ],
)
def test_unchecked_frames_make_a_file_only_if_they_are_one_transmission(rebuild, tmp_path, rng, order, gaps, is_one):
    frames = version_1(data := rng.bytes(20 * len(order)))
    status, err = rebuild(*(np.pad(frames[int(n)], (0, gap)) for n, gap in zip(order, (*gaps, 0), strict=True)))
    assert (status, "more than one file" in err) == ((0, False) if is_one else (1, True))
    assert {path.name: path.read_bytes() for path in tmp_path.glob("copy*")} == {
        "copy" if is_one else "copy.partial": data
    }


@pytest.mark.parametrize("wrap", [bytes, bytearray, io.BytesIO])
def test_python_cuts_a_file_as_the_command_does(send, rng, wrap):
    frames = Transmitter(Modem(), sample_rate=RATE).frames(wrap(data := rng.bytes(80)), 20)
    np.testing.assert_array_equal(list(frames), send(data))


def test_an_empty_file_has_one_frame(rebuild, tmp_path):
    assert rebuild(*Transmitter(Modem(), sample_rate=RATE).frames(b""))[0] == 0
    assert (tmp_path / "copy").read_bytes() == b""


@pytest.mark.parametrize("arguments", [["a name"], [io.StringIO("text")], [b"", 0], [b"", 256]])
def test_what_cannot_be_cut_is_refused_at_once(arguments):
    with pytest.raises((TypeError, ValueError), match=r"file must|frame_bytes must"):
        Transmitter(Modem()).frames(*arguments)
