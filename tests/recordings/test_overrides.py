"""One rule for every format: an option outranks a header, and a bad field that it replaces is no error."""

import itertools
import json

import numpy as np
import pytest
import scipy.io
from recording_helpers import floats_of, meta_header, saved, sdriq, wav, zipped

from mcrim_fast import recordings
from mcrim_fast.recordings import Capture

VALUES = np.arange(-8, 8, dtype="<i2") * 1000
DATA = VALUES.tobytes()


def sigmf(rate=2e6, center=433e6, datatype="ci16_le"):
    fields = {"core:datatype": datatype, "core:sample_rate": rate}
    meta = {"global": fields, "captures": [{"core:sample_start": 0, "core:frequency": center}]}
    return zipped({"a.sigmf-meta": json.dumps(meta), "a.sigmf-data": DATA})


def matlab(rate=2e6, center=433e6):
    return saved(scipy.io.savemat, {"iq": VALUES.reshape(-1, 2), "fs": rate, "fc": center})


def portapack(rate=2e6, center=433e6):
    return zipped({"a.C16": DATA, "a.TXT": f"sample_rate={rate}\ncenter_frequency={center}"})


def meta_sink(rate=2e6, center=433e6, kind=(1, 4, True)):
    return meta_header(len(DATA), kind=kind, rate=rate, rx_freq=center) + DATA


@pytest.mark.parametrize(
    "content",
    [
        *(make() for make in (sigmf, matlab, portapack, meta_sink)),
        *(make(0, np.nan) for make in (sigmf, matlab, portapack, meta_sink)),
        *(make("fast", "high") for make in (sigmf, portapack)),
        sdriq(DATA),
        sdriq(DATA, rate=0, center=2**63),
        wav(DATA, 16),
        wav(DATA, 16, rate=0),
    ],
    ids=itertools.count(),
)
@pytest.mark.filterwarnings("ignore:.*header says")
def test_a_given_rate_and_centre_hold(tmp_path, content):
    (path := tmp_path / "a_915M_3000k.dat").write_bytes(content)
    recording = recordings.read(path, sample_rate=5e5, center_hz=868e6)
    assert (recording.sample_rate, recording.center_hz, recording.assumptions) == (5e5, 868e6, [])
    assert next(recording.events()).center_hz == 868e6
    np.testing.assert_array_equal(np.concatenate(list(recording.blocks())).view(np.float32), VALUES / 2**15)


@pytest.mark.parametrize(
    "content",
    [
        sigmf(datatype="short"),
        meta_sink(kind=(1, 2, False)),
        meta_sink(kind=(99, 4, True)),
        sdriq(DATA, bits=0),
        wav(DATA, 16, tag=0),
        saved(np.save, VALUES),
    ],
    ids=itertools.count(),
)
def test_a_given_format_replaces_a_type_that_cannot_be_read(tmp_path, content):
    (path := tmp_path / "a.dat").write_bytes(content)
    np.testing.assert_array_equal(floats_of(path, "cs16"), VALUES / 2**15)
    with pytest.raises(ValueError, match=r"a\.dat"):
        floats_of(path)


@pytest.mark.parametrize(
    "content",
    [
        sigmf(datatype="cf32_le"),
        sigmf(datatype="ri16_le"),
        meta_sink(kind=(5, 8, True)),
        sdriq(DATA, bits=24),
        wav(DATA, 32, tag=3),
        saved(np.save, VALUES.view(np.complex64)),
    ],
    ids=itertools.count(),
)
def test_a_given_format_outranks_another_type_with_a_warning(tmp_path, content):
    (path := tmp_path / "a.dat").write_bytes(content)
    with pytest.warns(UserWarning, match="is read as cs16, though its header says [cr]"):
        np.testing.assert_array_equal(floats_of(path, "cs16"), VALUES / 2**15)


def test_retunes_keep_their_distance_from_a_given_centre(tmp_path):
    captures = [Capture(0, 993e6), Capture(4, 993.5e6)]
    recordings.write(tmp_path / "a.sigmf", np.ones(8), 1e6, captures=captures)
    with pytest.warns(UserWarning, match="header says"):
        recording = recordings.read(tmp_path / "a.sigmf", center_hz=868e6)
    assert recording.captures == [Capture(0, 868e6), Capture(4, 868.5e6)]
    for _ in range(2):
        assert [event for event in recording.events() if isinstance(event, Capture)] == recording.captures


@pytest.mark.parametrize("make", [sigmf, matlab, portapack, meta_sink])
def test_overruling_a_header_is_said_and_agreeing_with_it_is_not(tmp_path, make):
    (path := tmp_path / "a.dat").write_bytes(make())
    recordings.read(path, sample_rate=2e6, center_hz=433e6)
    with pytest.warns(UserWarning, match="sample rate is taken as 500,000, though .* says 2,000,000"):
        recordings.read(path, sample_rate=5e5)
    with pytest.warns(UserWarning, match="centre is taken as 868,000,000, though .* says 433,000,000"):
        recordings.read(path, center_hz=868e6)
