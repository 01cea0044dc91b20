import gc
import struct

import numpy as np
import pytest
import soundfile
from recording_helpers import RATE, assert_holds, floats_of, stored, wav

from mcrim_fast import recordings


@pytest.mark.filterwarnings("ignore:.*where its header says")
@pytest.mark.parametrize("size", [None, 0, 10**9, 2**32 - 1])
@pytest.mark.parametrize(
    ("bits", "tag", "datatype"), [(8, 1, "cu8"), (16, 1, "ci16"), (24, 1, "ci32"), (32, 3, "cf32")]
)
def test_wav(tmp_path, iq, bits, tag, datatype, size):
    data = stored(iq, datatype)
    if bits == 24:
        data = np.frombuffer(data, np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    (tmp_path / "a.WAV").write_bytes(wav(data, bits, tag, size, after=b"LIST\4\0\0\0INFO" * (size is None)))
    assert_holds(tmp_path / "a.WAV", iq)


@pytest.mark.parametrize("container", ["RF64", "WAVEX"])
def test_other_wav_containers(tmp_path, iq, container):
    soundfile.write(tmp_path / "a.wav", iq.view(np.float32).reshape(-1, 2), RATE, "PCM_24", format=container)
    assert_holds(tmp_path / "a.wav", iq)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wav(bytes(80), 16, channels=4), "got 4 channels"),
        (wav(bytes(80), 16, rate=0), "its sample rate must be"),
        (b"", "damaged"),
    ],
    ids=["four channels", "no rate", "empty"],
)
def test_bad_wav_is_refused(tmp_path, content, message):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        recordings.read(tmp_path / "a.wav")


@pytest.mark.parametrize("after", [b"", b"LIST\5\0\0\0INFOx\0id3 \0\0\0\0"], ids=["bare", "chunks"])
@pytest.mark.parametrize("size", [0, 400, 402, 10**6])
def test_a_stale_size_costs_no_sample_and_adds_none(tmp_path, rng, size, after):
    values = rng.integers(-(2**15), 2**15, 2000).astype("<i2")
    values[200:204] = 0x4141, 0x4141, 8, 0  # like the head of a chunk, just where a stale size points
    (tmp_path / "a.wav").write_bytes(wav(values.tobytes(), 16, size=size, after=after))
    with pytest.warns(UserWarning, match=f"holds 4,000 bytes of samples where its header says {size:,}"):
        np.testing.assert_array_equal(floats_of(tmp_path / "a.wav"), values / 2**15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "after", [b"mine\3\0\0\0odd", b"TAG" + bytes(125), b"ID3\3\0" + bytes(99), b"LIST\xff\0\0\0cut"]
)
def test_what_follows_a_true_size_is_no_sample(tmp_path, after):
    (tmp_path / "a.wav").write_bytes(wav(bytes(400), 16, after=after))
    assert floats_of(tmp_path / "a.wav").tolist() == [0] * 200


def test_a_size_that_wrapped_at_4_gib(tmp_path):
    with open(tmp_path / "a.wav", "wb") as sparse:
        sparse.write(wav(bytes(400), 16))
        sparse.seek(2**32, 1)
        sparse.write(b"mine\0\0\0\0")
    with pytest.warns(UserWarning, match=f"holds {2**32 + 400:,} bytes"):
        recordings.read(tmp_path / "a.wav")


def test_8_bits_come_back_without_a_bias(tmp_path, rng):
    values = rng.uniform(-0.9, 0.9, 200_000).astype(np.float32)
    recordings.write(tmp_path / "a.wav", values.view(np.complex64), RATE, "cu8")
    assert abs(np.mean(floats_of(tmp_path / "a.wav") - values)) < 0.01 / 128


def test_auxi_gives_the_centre_and_the_time(pipe):
    auxi = struct.pack("<8H16xI32x", 2020, 1, 3, 1, 12, 0, 0, 250, 868_100_000)
    content = wav(bytes(8), 16, auxi=auxi)
    assert recordings.read(pipe(content)).captures == [recordings.Capture(0, 868.1e6, 1_577_880_000.25)]


@pytest.mark.filterwarnings("ignore:.*where its header says")
@pytest.mark.parametrize(("size", "after"), [(None, b"LIST\4\0\0\0INFO"), (0, b""), (400, b""), (2**32 - 1, b"")])
def test_a_pipe_gives_all_samples_whatever_the_size(pipe, rng, size, after):
    values = rng.integers(-(2**15), 2**15, 2000).astype("<i2")
    np.testing.assert_array_equal(floats_of(pipe(wav(values.tobytes(), 16, size=size, after=after))), values / 2**15)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16", "utf-8"])
def test_auxi_as_sdr_console_writes_it(pipe, encoding):
    xml = f'<?xml version="1.0"?><Definition Notes="{"-" * 900}" RadioCenterFreq="868100000" UTCSeconds="1767323045"/>'
    content = wav(bytes(8), 16, auxi=(xml + " " * (len(xml) % 2)).encode(encoding))
    assert recordings.read(pipe(content)).captures == [recordings.Capture(0, 868.1e6, 1_767_323_045)]


@pytest.mark.parametrize("bits", [16, 24, 32])
@pytest.mark.parametrize("subformat", [None, b"\0\1\0\0", b"\0\0\0\1"], ids=["plain", "sox", "libsndfile"])
def test_big_endian(tmp_path, iq, bits, subformat):
    data = np.frombuffer(stored(iq, "ci32_be"), np.uint8).reshape(-1, 4)[:, : bits // 8].tobytes()
    extension = struct.pack(">HHI", 22, bits, 3) + subformat + bytes(12) if subformat else b""
    content = wav(data, bits, 0xFFFE if subformat else 1, order=">", extension=extension, after=b"LIST\0\0\0\4INFO")
    (tmp_path / "a.wav").write_bytes(content)
    assert_holds(tmp_path / "a.wav", iq)


def test_flac_from_an_encoder_that_did_not_know_its_length(tmp_path, iq):
    soundfile.write(tmp_path / "a.flac", np.tile(iq, 20).view(np.float32).reshape(-1, 2), RATE, "PCM_16")
    whole, content = floats_of(tmp_path / "a.flac"), bytearray((tmp_path / "a.flac").read_bytes())
    content[21] &= 0xF0  # STREAMINFO's 36 bits of length, and its MD5
    content[22:42] = bytes(20)
    (tmp_path / "a.flac").write_bytes(content)
    np.testing.assert_array_equal(floats_of(tmp_path / "a.flac"), whole)
    assert whole.size == 40 * iq.size


def test_a_flac_that_ends_between_its_frames_is_not_taken_for_whole(tmp_path, iq):
    soundfile.write(tmp_path / "a.flac", iq.view(np.float32).reshape(-1, 2), RATE, "PCM_16")
    content = bytearray((tmp_path / "a.flac").read_bytes())
    content[22:26] = struct.pack(">I", 2 * iq.size)
    (tmp_path / "a.flac").write_bytes(content)
    with pytest.raises(ValueError, match=f"promises {2 * iq.size:,} samples, and {iq.size:,} follow"):
        floats_of(tmp_path / "a.flac")


def test_a_sound_file_whose_closing_was_interrupted_is_not_closed_again(tmp_path, monkeypatch):
    def interrupted(sound):
        closed.append(sound.name)
        raise KeyboardInterrupt

    soundfile.write(tmp_path / "a.flac", np.zeros((9, 2)), RATE)
    closed = []
    monkeypatch.setattr(soundfile.SoundFile, "close", interrupted)
    with pytest.raises(KeyboardInterrupt):
        floats_of(tmp_path / "a.flac")
    gc.collect()
    assert len(closed) == 1


def test_xml_is_read_as_xml(pipe):
    xml = """<a><!-- RadioCenterFreq="1" --><b n='RadioCenterFreq="2"' RadioCenterFreq="8.68e8" UTCSeconds="x"/></a>"""
    content = wav(bytes(8), 16, auxi=xml.encode("utf-16-le") + bytes(40))
    assert recordings.read(pipe(content)).captures == [recordings.Capture(0, 868e6)]


def in_chunks(values, size, between):
    first, *others = (values.tobytes()[start : start + size] for start in range(0, values.nbytes, size))
    after = b"".join(between + b"data" + struct.pack("<I", len(data)) + data for data in others)
    return wav(first, 16, after=after)


@pytest.mark.parametrize("between", [b"", b"kiwi\x0a\0\0\0" + bytes(10), b"LIST\3\0\0\0odd\0"])
def test_samples_in_many_data_chunks(tmp_path, pipe, rng, between):
    values = rng.integers(-(2**15), 2**15, 60_000).astype("<i2")
    (tmp_path / "a.wav").write_bytes(content := in_chunks(values, 100, between))
    for name in (tmp_path / "a.wav", pipe(content)):
        np.testing.assert_array_equal(floats_of(name), values / 2**15)


def test_many_data_chunks_that_are_cut_short_or_damaged(tmp_path, rng):
    values = rng.integers(-(2**15), 2**15, 600).astype("<i2")
    content = in_chunks(values, 400, b"")
    (tmp_path / "a.wav").write_bytes(content[:-100])
    np.testing.assert_array_equal(floats_of(tmp_path / "a.wav"), values[:-50] / 2**15)
    (tmp_path / "a.wav").write_bytes(content[:-408] + b"\xff" + content[-407:])
    with pytest.warns(UserWarning, match="damaged or cut short at byte"):
        np.testing.assert_array_equal(floats_of(tmp_path / "a.wav"), values[:400] / 2**15)
