import contextlib
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recording_helpers import assert_holds, floats_of, gnu_radio_python, meta_header, pmt, stored

from mcrim_fast import recordings
from mcrim_fast.recordings import Capture
from mcrim_fast.recordings.formats.pmt import Reader

FLOWGRAPH = """
import sys, pmt
from gnuradio import blocks, gr
now = pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(0.5))
tags = [(0, "rx_freq", pmt.from_double(8e8)), (0, "rx_time", now), (6, "rx_freq", pmt.from_double(9e8))]
tags.append((2, "other", pmt.make_tuple(pmt.init_f32vector(2, [1, 2]), pmt.from_complex(1j), pmt.from_long(2**40))))
tags = [gr.tag_utils.python_to_tag([at, pmt.intern(key), value, pmt.PMT_F]) for at, key, value in tags]
path, detached = sys.argv[1], sys.argv[2] == "True"
sink = blocks.file_meta_sink(8, path, 1e3, 1, blocks.GR_FILE_FLOAT, True, 4, pmt.make_dict(), detached)
graph = gr.top_block()
graph.connect(blocks.vector_source_c(range(10), False, 1, tags), sink)
graph.run()
sink.close()
"""


def captures_of(path):
    return [event for event in recordings.read(path).events() if isinstance(event, Capture)]


@pytest.mark.slow
@pytest.mark.parametrize("detached", [False, True])
def test_what_gnu_radio_writes(tmp_path, detached):
    subprocess.run([gnu_radio_python(), "-c", FLOWGRAPH, tmp_path / "a.dat", str(detached)], check=True)
    assert floats_of(tmp_path / "a.dat")[::2].tolist() == list(range(10))
    assert captures_of(tmp_path / "a.dat") == [
        Capture(0, 8e8, 1700000000.5),
        Capture(6, 9e8, pytest.approx(1700000000.506, abs=1e-5)),
    ]


@pytest.mark.parametrize("detached", [False, True])
def test_a_jump_in_time_and_a_killed_recorder(tmp_path, detached):
    headers = meta_header(80, (10**9, 0.0), rx_freq=8e8), meta_header(0, (10**9, 0.5), rx_freq=8e8)
    runs = np.arange(40, dtype="<f4").reshape(2, 20)
    (tmp_path / "a.dat").write_bytes(
        b"".join(h * (not detached) + r.tobytes() for h, r in zip(headers, runs, strict=True))
    )
    (tmp_path / "a.dat.hdr").write_bytes(b"".join(headers) * detached)
    assert floats_of(tmp_path / "a.dat").tolist() == list(range(40))
    assert captures_of(tmp_path / "a.dat") == [Capture(0, 8e8, 1e9), Capture(10, 8e8, 1e9 + 0.5)]


NAMES = st.text("abc_", max_size=5)
PLAIN = st.booleans() | st.integers(0, 2**64 - 1) | st.floats(allow_nan=False) | NAMES


@given(st.dictionaries(NAMES, st.recursive(PLAIN, lambda inner: st.tuples(inner, inner))))
def test_any_dictionary_reads_back(fields):
    assert Reader(pmt(fields)).dictionary() == fields


@given(st.lists(st.integers(0, 14) | st.just(255), max_size=60).map(bytes), st.integers(1, 2000))
def test_any_bytes_give_a_dictionary_or_a_clear_error(content, repeats):
    with contextlib.suppress(ValueError):
        assert isinstance(Reader(content * repeats).dictionary(), dict)


def test_a_centre_that_comes_later_is_waited_for(tmp_path, mcrim, iq):
    (tmp_path / "a").write_bytes(b"".join(meta_header(iq.nbytes, rx_freq=hz) + iq.tobytes() for hz in (8e8, 9e8)))
    status, out, err = mcrim("rx", tmp_path / "a", "--frequency", 9e8)
    assert (status, out.count("900.000000"), "centre is 800 MHz, and no --frequency" in err) == (0, 1, True)
    status, _, err = mcrim("rx", tmp_path / "a", "--frequency", 7e8)
    assert (status, "700 MHz lies outside" in err) == (2, True)


@pytest.mark.parametrize(("number", "datatype"), [(0, "ci8"), (1, "ci16"), (5, "cf32")])
def test_items_of_two_real_values_are_i_and_q(tmp_path, iq, number, datatype):
    data = stored(iq, datatype)
    (tmp_path / "a.dat").write_bytes(meta_header(len(data), kind=(number, len(data) // iq.size, False)) + data)
    assert_holds(tmp_path / "a.dat", iq)


def test_a_rate_may_be_refined_but_not_changed(tmp_path):
    (tmp_path / "A.DAT").write_bytes(bytes(160))
    (tmp_path / "A.DAT.HDR").write_bytes(meta_header(80, rate=1e6) + meta_header(80, rate=999_999.9984))
    assert floats_of(tmp_path / "A.DAT").size == 40
    (tmp_path / "A.DAT.HDR").write_bytes(meta_header(80, rate=1e6) + meta_header(80, rate=999_900))
    with pytest.raises(ValueError, match="from 1000000 to 999900"):
        floats_of(tmp_path / "A.DAT")
