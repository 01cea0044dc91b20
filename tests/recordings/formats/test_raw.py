import numpy as np
import pytest
from recording_helpers import RATE, assert_holds, floats_of, stored

from mcrim_fast import recordings


@pytest.mark.parametrize(
    ("ending", "datatype"),
    [("cu8", "cu8"), ("CU8", "cu8"), ("cs8", "ci8"), ("Cs16", "ci16"), ("C16", "ci16"), ("C8", "ci8")]
    + [("complex16u", "cu8"), ("complex16s", "ci8"), ("complex32u", "cu16"), ("complex32s", "ci16"), ("cf64", "cf64")]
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


@pytest.mark.parametrize(
    ("ending", "kind", "values", "meant"),
    [
        ("cu8", "u1", [0, 127, 128, 255], [-127.5 / 128, -0.5 / 128, 0.5 / 128, 127.5 / 128]),
        ("cs8", "i1", [-128, 0, 1, 127], [-1, 0, 1 / 128, 127 / 128]),
        ("cs16", "<i2", [-32768, 0, 1, 16384], [-1, 0, 2**-15, 0.5]),
        ("cf32", "<f4", [-3, 0, 2**-40, 0.75], [-3, 0, 2**-40, 0.75]),
    ],
)
def test_exact_values_both_ways(tmp_path, ending, kind, values, meant):
    np.array(values, kind).tofile(path := tmp_path / f"a.{ending}")
    assert floats_of(path).tolist() == meant
    recordings.write(path, np.array(meant).view(complex), RATE)
    assert np.fromfile(path, kind).tolist() == values
