import gzip
import hashlib
import io
import json
import tarfile
import warnings
import zipfile

import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from recording_helpers import RATE, assert_holds, floats_of, stored

from mcrim_fast import Modem, Transmitter, recordings

COMPLEX_TYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")
]


def metadata(datatype="cf32_le", captures=({"core:sample_start": 0},), **fields):
    fields = {"datatype": datatype, "sample_rate": RATE, "version": "1.0.0", **fields}
    named = {name if ":" in name else f"core:{name}": value for name, value in fields.items()}
    return json.dumps({"global": named, "captures": captures, "annotations": []})


def pair(folder, data, text, encoding="utf-8"):
    (folder / "take.1.sigmf-data").write_bytes(data)
    (folder / "take.1.sigmf-meta").write_text(text, encoding)
    return folder / "take.1.sigmf-meta"


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("core:header_bytes"), inner),
)


FIELDS = ["datatype", "captures", "sample_rate", "dataset", "offset", "trailing_bytes", "num_channels"]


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
        pytest.param(" " * 2**25 + "{}", "larger than 32 MiB", id="giant"),
        pytest.param("[" + "{}," * 500_000 + "{}]", "more than 1,000,000 values", id="many values"),
    ],
)
def test_absurd_metadata_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        recordings.read(pair(tmp_path, bytes(80), text))


@given(
    fields=st.dictionaries(
        st.sampled_from([*FIELDS, "mcrim:modem", "mcrim:users", "mcrim:bandwidth"]), JSON, max_size=2
    )
)
def test_any_metadata_gives_a_run_or_one_line(tmp_path, mcrim, fields):
    status, out, err = mcrim("rx", pair(tmp_path, bytes(80), metadata(**fields, **{"mcrim:version": 1})))
    assert out == ""
    assert "0 packets" in err if status == 0 else (status, err.count("\n")) == (2, 1)


@pytest.mark.parametrize("place", [0.5, -6], ids=["samples", "checksum"])
def test_a_corrupt_compressed_archive_is_refused(tmp_path, iq, place):
    recordings.write(tmp_path / "a.sigmf", iq, RATE)
    content = bytearray(gzip.compress((tmp_path / "a.sigmf").read_bytes(), compresslevel=0))
    content[place if place < 0 else int(place * len(content))] ^= 1
    (tmp_path / "a.sigmf.gz").write_bytes(content)
    with pytest.raises(ValueError, match=r"a\.sigmf\.gz is damaged"):
        recordings.read(tmp_path / "a.sigmf.gz")


def test_a_required_extension_is_named_and_an_optional_one_ignored(tmp_path, iq):
    def path(extensions):
        return pair(tmp_path, iq.tobytes(), metadata(extensions=extensions))

    assert_holds(path([{"name": "packed", "optional": True}, {"name": "mcrim", "optional": False}]), iq)
    for extensions in ([{"name": "packed", "version": "1.0.0", "optional": False}], {"packed": "v1.0.0"}):
        with pytest.raises(ValueError, match="requires the SigMF extension 'packed'"):
            recordings.read(path(extensions))


def test_two_real_channels_are_i_and_q(tmp_path, iq):
    assert_holds(pair(tmp_path, stored(iq, "ci16"), metadata("ri16_le", num_channels=2)), iq)


def test_a_jump_in_the_global_index_moves_the_time(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:global_index": 500, "core:datetime": "2020-01-01T12:00:00Z"},
        {"core:sample_start": 100, "core:global_index": 600},
        {"core:sample_start": RATE, "core:global_index": 500 + 3 * RATE},
        {"core:sample_start": 2 * RATE, "core:frequency": 868e6},
        {"core:sample_start": 3 * RATE, "core:global_index": 500 + 9 * RATE},
    ]
    times = [capture.time for capture in recordings.read(pair(tmp_path, b"", metadata(captures=captures))).captures]
    assert [time and round(time - 1_577_880_000, 5) for time in times] == [0, None, 3, None, 9]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_checksum_that_does_not_match_gives_a_warning(tmp_path, rng, pack):
    data = rng.bytes(1_000_012)
    captures = [{"core:sample_start": 0, "core:header_bytes": 8}]
    text = metadata("cu8", captures, sha512=hashlib.sha512(data).hexdigest().upper(), trailing_bytes=4)
    with warnings.catch_warnings(action="error"):
        assert floats_of(pair(tmp_path, pack(data), text)).size == 1_000_000
    with pytest.warns(UserWarning, match="does not match its core:sha512"):
        assert floats_of(pair(tmp_path, pack(data[:999] + b"?" + data[1000:]), text)).size == 1_000_000


def test_metadata_that_could_not_be_read_is_not_written(tmp_path):
    with pytest.raises(ValueError, match="more than 1,000,000 values"):
        recordings.write(tmp_path / "a.sigmf", [[1]], 1e6, settings={"levels": [0] * 1_000_000})
    assert list(tmp_path.iterdir()) == []
