"""Files as other programs write them. These are built byte by byte, or by the outside libraries."""

import contextlib
import io
import json
import struct
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
import soundfile
from airwaves import good, receive
from hypothesis import given
from hypothesis import strategies as st

from mcrim_fast import Modem, Transmitter, recordings

RATE = 250_000
COMPLEX_TYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")
]


@pytest.fixture(scope="module")
def iq():
    return Transmitter(Modem(), 1, RATE).frame(b"on disk")


def stored(iq, datatype):
    letter, bits = datatype[1], int(datatype[2:].partition("_")[0])
    values = iq.view(np.float32).astype(float)
    if letter != "f":
        values = np.floor(values * 2 ** (bits - 1) + (2 ** (bits - 1) if letter == "u" else 0.5))
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{letter}{bits // 8}").tobytes()


def assert_holds(path, iq, rate=RATE, format=None):
    recording = recordings.read(path, format)
    samples = np.concatenate(list(recording.blocks()))
    assert (samples.dtype, recording.sample_rate) == (np.complex64, rate)
    np.testing.assert_allclose(samples, iq, atol=0.012)  # a step of 8 bits in both I and Q
    assert good(receive(samples, Modem(), RATE)) == [(1, b"on disk")]


def metadata(datatype="cf32_le", captures=({"core:sample_start": 0},), **fields):
    fields = {"datatype": datatype, "sample_rate": RATE, "version": "1.0.0", **fields}
    named = {name if ":" in name else f"core:{name}": value for name, value in fields.items()}
    return json.dumps({"global": named, "captures": captures, "annotations": []})


def pair(folder, data, text, encoding="utf-8"):
    (folder / "take.1.sigmf-data").write_bytes(data)
    (folder / "take.1.sigmf-meta").write_text(text, encoding)
    return folder / "take.1.sigmf-meta"


@pytest.mark.parametrize(
    ("ending", "datatype"),
    [("cu8", "cu8"), ("CU8", "cu8"), ("cs8", "ci8"), ("Cs16", "ci16")]
    + [(ending, "cf32") for ending in ("cf32", "cfile", "fc32", "raw", "RAW")],
)
def test_raw(tmp_path, iq, ending, datatype):
    (tmp_path / f"a.{ending}").write_bytes(stored(iq, datatype) + b"\1")
    with pytest.warns(UserWarning, match="part of a sample"):
        assert_holds(tmp_path / f"a.{ending}", iq, None)


def test_an_unknown_ending_asks_for_the_format(tmp_path, iq):
    (tmp_path / "a.bin").write_bytes(stored(iq, "cu8"))
    with pytest.raises(ValueError, match="give --format"):
        recordings.read(tmp_path / "a.bin")
    assert_holds(tmp_path / "a.bin", iq, None, "cu8")


def test_gqrx_names_its_sample_rate(tmp_path, iq):
    iq.tofile(path := tmp_path / "gqrx_20260102_030405_868100000_250000_fc.raw")
    assert_holds(path, iq)


@pytest.mark.parametrize("datatype", COMPLEX_TYPES)
def test_sigmf_types(tmp_path, iq, datatype):
    assert_holds(pair(tmp_path, stored(iq, datatype), metadata(datatype)), iq)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["take.1", "take.1.sigmf-meta", "take.1.sigmf-data"])
def test_sigmf_by_any_name(tmp_path, iq, name, encoding):
    pair(tmp_path, iq.tobytes(), metadata(author="Zoe").replace("Zoe", "Zoë"), encoding)
    assert_holds(tmp_path / name, iq)


@pytest.mark.parametrize("offset", [0, 5000])
def test_sigmf_captures_with_header_bytes(tmp_path, iq, offset):
    captures = [
        {"core:sample_start": offset + start, "core:header_bytes": size} for start, size in ((0, 5), (9, 0), (3000, 11))
    ]
    (tmp_path / "other.dat").write_bytes(b"x" * 5 + iq[:3000].tobytes() + b"y" * 11 + iq[3000:].tobytes() + b"zzz")
    assert_holds(
        pair(tmp_path, b"", metadata(captures=captures, dataset="other.dat", trailing_bytes=3, offset=offset)), iq
    )


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_sigmf_archives(tmp_path, iq, ending):
    parts = [pair(tmp_path, iq.tobytes(), metadata()), tmp_path / "take.1.sigmf-data"]
    path = tmp_path / f"packed{ending}"
    with zipfile.ZipFile(path, "w") if "zip" in ending else tarfile.open(path, f"w:{ending[7:]}") as archive:
        for part in parts:
            (archive.write if "zip" in ending else archive.add)(part, f"take/{part.name}")
    assert_holds(path, iq)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="packed"):
        list(recordings.read(path).blocks())


def test_whole_numbers_written_with_a_point(tmp_path, mcrim):
    fields = {"mcrim:version": 1.0, "mcrim:modem": {"sf": 8.0}, "num_channels": 1.0}
    iq = Transmitter(Modem(8), 0, RATE).frame(b"eight")
    assert "eight" in mcrim("rx", pair(tmp_path, iq.tobytes(), metadata(**fields)))[1]


def test_an_archive_of_the_sigmf_package(tmp_path, iq):
    made = sigmf.SigMFFile(global_info={"core:datatype": "cf32_le", "core:sample_rate": RATE})
    made.set_data_file(data_buffer=io.BytesIO(iq.tobytes()))
    made.add_capture(0)
    made.archive(str(tmp_path / "theirs.sigmf"))
    assert_holds(tmp_path / "theirs", iq)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (metadata("rf32_le"), "real-valued type rf32_le"),
        (metadata("cf16"), "core:datatype"),
        (metadata(sample_rate=0), "core:sample_rate must be from 1 to 1e"),
        (metadata(sample_rate=1e15), "core:sample_rate must be from 1 to 1e"),
        (metadata(sample_rate="fast"), "core:sample_rate must be a number"),
        (metadata(num_channels=2), "core:num_channels"),
        (metadata(dataset="../elsewhere"), "same folder"),
        (metadata(captures=[{"core:header_bytes": 10**30}]), "core:header_bytes must be"),
        (metadata(captures=[{"core:header_bytes": 10**12}]), "more header and trailing bytes"),
        (metadata(**{"mcrim:version": 2}), "mcrim:version 2"),
        pytest.param("[" * 10**5, "not whole JSON", id="deep"),
        pytest.param(" " * 2**26 + "{}", "larger than 64 MiB", id="giant"),
    ],
)
def test_absurd_metadata_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        recordings.read(pair(tmp_path, bytes(80), text))


def wav(data, bits, tag=1, size=None, channels=2, rate=RATE, after=b""):
    width = channels * bits // 8
    chunks = [
        b"JUNK" + struct.pack("<I", 3) + b"odd\0",
        b"fmt " + struct.pack("<IHHIIHH", 16, tag, channels, rate, rate * width, width, bits),
        b"auxi" + struct.pack("<I", 68) + bytes(68),
        b"data" + struct.pack("<I", len(data) if size is None else size) + data + after,
    ]
    return b"RIFF" + struct.pack("<I", 4 + sum(map(len, chunks)) if size is None else size) + b"WAVE" + b"".join(chunks)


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
    [(wav(bytes(80), 16, channels=1), "got mono"), (wav(bytes(80), 16, rate=0), "damaged"), (b"", "damaged")],
    ids=["mono", "no rate", "empty"],
)
def test_bad_wav_is_refused(tmp_path, content, message):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        recordings.read(tmp_path / "a.wav")


@pytest.mark.parametrize(
    ("name", "format"),
    [(f"a.{format}", None) for format in ("cf32", "cs16", "cs8", "cu8", "sigmf", "wav", "rf64")]
    + [("a.sigmf-meta", format) for format in ("cf32", "cs16", "cs8", "cu8")]
    + [("a.wav", "cs16"), ("a.wav", "cu8")],
)
def test_what_is_written_reads_back(tmp_path, iq, name, format):
    recordings.write(tmp_path / name, np.array_split(iq, 3), RATE, format, {"users": 2})
    assert_holds(tmp_path / name, iq, None if name.startswith("a.c") else RATE)
    if "sigmf" in name:
        theirs = sigmf.fromfile(tmp_path / name)
        theirs.validate()
        np.testing.assert_allclose(theirs.read_samples(), iq, atol=0.012)
        assert recordings.read(tmp_path / name).settings == {"users": 2}


@pytest.mark.parametrize("name", ["a.cf32", "a.sigmf", "a.sigmf-meta", "a.wav"])
def test_a_failed_write_leaves_the_old_file(tmp_path, iq, name):
    recordings.write(tmp_path / name, [iq], RATE)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(TypeError, match="each block"):
        recordings.write(tmp_path / name, [iq[:10], "no samples"], RATE)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_clipping_is_announced(tmp_path):
    with pytest.warns(UserWarning, match="2 values were NaN or beyond"):
        recordings.write(tmp_path / "a.cs8", [[2 - 3j, 1 - 1j]], RATE)
    assert np.fromfile(tmp_path / "a.cs8", np.int8).tolist() == [127, -128, 127, -128]


@pytest.mark.filterwarnings("ignore:the last")
@pytest.mark.parametrize("name", ["a.wav", "a.rf64", "a.sigmf", "a.sigmf-meta", "a.cs16"])
@given(edits=st.lists(st.tuples(st.integers(0, 6000), st.binary(max_size=8)), max_size=6), end=st.integers(1, 20_000))
def test_any_damage_gives_samples_or_a_clear_error(tmp_path, name, edits, end):
    recordings.write(tmp_path / name, [np.full(20, 0.5)], RATE)
    content = bytearray((tmp_path / name).read_bytes())
    for place, junk in edits:
        content[place % len(content) : place % len(content) + len(junk)] = junk
    (tmp_path / name).write_bytes(content[:end])
    with contextlib.suppress(ValueError, OSError):
        assert all(block.dtype == np.complex64 for block in recordings.read(tmp_path / name).blocks())


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("core:header_bytes"), inner),
)
FIELDS = ["datatype", "captures", "sample_rate", "dataset", "offset", "trailing_bytes", "num_channels"]


@given(
    fields=st.dictionaries(
        st.sampled_from([*FIELDS, "mcrim:modem", "mcrim:users", "mcrim:bandwidth"]), JSON, max_size=2
    )
)
def test_any_metadata_gives_a_run_or_one_line(tmp_path, mcrim, fields):
    status, out, err = mcrim("rx", pair(tmp_path, bytes(80), metadata(**fields, **{"mcrim:version": 1})))
    assert out == ""
    assert "0 packets" in err if status == 0 else (status, err.count("\n")) == (2, 1)


def test_numpy_values_and_a_bare_array(tmp_path, iq):
    recordings.write(tmp_path / "a.sigmf", iq, np.float32(RATE), settings={"users": np.int64(3)})
    assert_holds(tmp_path / "a.sigmf", iq)
    assert recordings.read(tmp_path / "a.sigmf").settings == {"users": 3}


def test_a_format_is_for_raw_files_only(tmp_path, iq):
    recordings.write(tmp_path / "a.sigmf-meta", iq, RATE, "cs16")
    with pytest.warns(UserWarning, match="says itself what it holds"):
        assert_holds(tmp_path / "a.sigmf-data", iq, RATE, "cu8")
    (tmp_path / "a.sigmf-meta").unlink()
    assert_holds(tmp_path / "a.sigmf-data", iq, None, "cs16")


def test_a_replaced_file_keeps_its_permissions(tmp_path, iq):
    (tmp_path / "a.cf32").touch(0o600)
    recordings.write(tmp_path / "a.cf32", iq, RATE)
    assert (tmp_path / "a.cf32").stat().st_mode & 0o777 == 0o600
