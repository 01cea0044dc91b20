import numpy as np
import pytest
from helpers import samples
from recording_helpers import stored

from mcrim_fast.recordings import guessing
from mcrim_fast.recordings.formats import raw

TYPES = ["cf32_le", "ci16_le", "ci8", "cu8", "ci16_be"]


@pytest.mark.filterwarnings("ignore:.*clipped")
@pytest.mark.parametrize("kind", ["frame", "noise", "faint noise"])
@pytest.mark.parametrize("true", [*TYPES, "cf64_le"])
def test_the_true_type_is_named_and_a_right_one_is_not_doubted(rng, iq, kind, true):
    signal = {"frame": np.pad(iq, 50_000), "noise": samples(rng, 9000) / 5, "faint noise": samples(rng, 9000) / 50}[
        kind
    ]
    data = stored(signal.astype(complex).astype(np.complex64), true)
    for declared in TYPES:
        guess = guessing.likelier_datatype(raw.decoded(data, raw.dtype_of(declared)), declared)
        assert guess == (None if declared == true else true), declared


@pytest.mark.parametrize(("datatype", "step"), [("cf32_le", 1 / 128), ("cf32_le", 1 / 127.5), ("ci16_le", 1 / 128)])
@pytest.mark.parametrize("noise_steps", [1.5, 20])
def test_samples_of_a_converter_with_fewer_bits_are_not_doubted(rng, iq, datatype, step, noise_steps):
    signal = np.pad(iq, 20_000) / 2 + samples(rng, iq.size + 40_000) * noise_steps * step
    coarse = (np.round(signal / step) * step).astype(np.complex64)
    assert guessing.likelier_datatype(coarse, datatype) is None
