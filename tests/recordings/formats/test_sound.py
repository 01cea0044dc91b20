import zipfile

import numpy as np
import pytest
import soundfile
from airwaves import good, receive
from recording_helpers import floats_of

from mcrim_fast import Modem, Transmitter, recordings

AUDIO = np.pad(Transmitter(Modem(), 0, 48e3, 2000, 1500).frame(b"by ear").real, 5000) / 2


def heard(name, **options):
    recording = recordings.read(name, **options)
    assert (recording.sample_rate, recording.datatype[0]) == (48e3, "r")
    samples = np.concatenate(list(recording.blocks()))
    return good(receive(samples, Modem(), 48e3, bandwidth=2000, offset_hz=1500))


def written(path, audio, container, subtype=None):
    with soundfile.SoundFile(path, "w", 48_000, audio.ndim, subtype, format=container) as file:
        for block in np.array_split(audio, 50):  # libsndfile's Vorbis overruns its stack on a long write
            file.write(block)
    return path


@pytest.mark.parametrize("kind", [("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3",), ("AU",), ("CAF",)], ids=str)
def test_a_sound_file_is_known_by_its_content(tmp_path, pipe, kind):
    path = written(tmp_path / "a.cf32", AUDIO, *kind)
    assert heard(path) == heard(pipe(path.read_bytes())) == [(0, b"by ear")]


@pytest.mark.parametrize("container", ["NIST", "IRCAM", "VOC"])
def test_libsndfile_says_what_else_it_opens(tmp_path, container):
    assert heard(written(tmp_path / "a.dat", AUDIO, container)) == [(0, b"by ear")]


def test_an_mp3_without_its_first_frame_which_gives_the_length(tmp_path):
    content = written(tmp_path / "A.MP3", AUDIO, "MP3").read_bytes()
    (tmp_path / "A.MP3").write_bytes(content[content.index(content[:2], 4) :])
    assert heard(tmp_path / "A.MP3") == [(0, b"by ear")]


def test_raw_samples_do_not_pass_for_a_sound_file(tmp_path, rng):
    for _ in range(300):
        np.rint(rng.normal(0, 2, 20_000)).astype("<i2").tofile(tmp_path / "a.bin")
        with pytest.raises(ValueError, match="give --format"):
            recordings.read(tmp_path / "a.bin")


def test_a_container_that_libsndfile_lacks_is_named(tmp_path):
    (tmp_path / "a.m4a").write_bytes(b"\0\0\0\x1cftypM4A " + bytes(99))
    with pytest.raises(ValueError, match=r"holds MP4 data.* convert it"):
        recordings.read(tmp_path / "a.m4a")


@pytest.mark.parametrize("kind", [("WAV", "PCM_24"), ("FLAC",)], ids=str)
def test_one_side_of_two_channels(tmp_path, kind):
    path = written(tmp_path / "a", np.transpose([np.zeros_like(AUDIO), AUDIO]), *kind)
    assert (heard(path, side="left"), heard(path, side="right")) == ([], [(0, b"by ear")])
    recording = recordings.read(path, side="right")
    for _ in range(2):
        np.testing.assert_array_equal(np.concatenate(list(recording.blocks())), floats_of(path)[1::2])


def test_a_side_that_is_not_there_is_refused(tmp_path):
    path = written(tmp_path / "a.wav", AUDIO, "WAV")
    for name, side, message in [
        (path, "left", "only one"),
        (path, "up", "left"),
        ("zmq://127.0.0.1:1", "left", "file"),
    ]:
        with pytest.raises(ValueError, match=message):
            recordings.read(name, side=side)


def test_in_an_archive_a_sound_file_yields_to_a_recording_but_not_to_a_note(tmp_path):
    preview = written(tmp_path / "a.mp3", AUDIO, "MP3")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(preview, "preview.mp3")
        archive.writestr("notes.txt", "by ear")
    assert heard(tmp_path / "a.zip") == [(0, b"by ear")]
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("take.cs8", bytes(8))
    assert floats_of(tmp_path / "a.zip").tolist() == [0] * 8
