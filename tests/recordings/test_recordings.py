import contextlib
import sys
import warnings

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from recording_helpers import RATE, assert_holds

from mcrim_fast import recordings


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


@pytest.mark.filterwarnings("ignore:the last", "ignore:.*(where its header says|may be missing|does not match)")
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


def test_numpy_values_and_a_bare_array(tmp_path, iq):
    recordings.write(tmp_path / "a.sigmf", iq, np.float32(RATE), settings={"users": np.int64(3)})
    assert_holds(tmp_path / "a.sigmf", iq)
    assert recordings.read(tmp_path / "a.sigmf").settings == {"users": 3}


def test_data_that_has_lost_its_metadata_is_raw(tmp_path, iq):
    recordings.write(tmp_path / "a.sigmf-meta", iq, RATE, "cs16")
    (tmp_path / "a.sigmf-meta").unlink()
    assert_holds(tmp_path / "a.sigmf-data", iq, None, "cs16")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_replaced_file_keeps_its_permissions(tmp_path, iq):
    (tmp_path / "a.cf32").touch(0o600)
    recordings.write(tmp_path / "a.cf32", iq, RATE)
    assert (tmp_path / "a.cf32").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "format", "level"),
    [("a.cs8", None, 3e-3), ("a.cu8", None, 3e-3), ("a.sigmf", "cs16", 1e-5), ("a.wav", "cu8", 3e-3)],
)
def test_a_level_that_rounds_to_silence_gives_a_warning(tmp_path, iq, name, format, level):
    with pytest.warns(UserWarning, match="little or nothing of the signal is left"):
        recordings.write(tmp_path / name, iq * level, RATE, format)
    with warnings.catch_warnings(action="error"):
        recordings.write(tmp_path / name, iq * level * 10, RATE, format)
        recordings.write(tmp_path / name, iq * 0, RATE, format)
