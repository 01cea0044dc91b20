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
        doubt = guessing.doubt_about(raw.decoded(data, raw.dtype_of(declared)), declared)
        assert doubt is None if declared == true else f"look like {true}" in doubt.words, declared


@pytest.mark.parametrize(("datatype", "step"), [("cf32_le", 1 / 128), ("cf32_le", 1 / 127.5), ("ci16_le", 1 / 128)])
@pytest.mark.parametrize("noise_steps", [1.5, 20])
def test_samples_of_a_converter_with_fewer_bits_are_not_doubted(rng, iq, datatype, step, noise_steps):
    signal = np.pad(iq, 20_000) / 2 + samples(rng, iq.size + 40_000) * noise_steps * step
    coarse = (np.round(signal / step) * step).astype(np.complex64)
    assert guessing.doubt_about(coarse, datatype) is None


@pytest.mark.parametrize(("datatype", "full_scale"), [*((name, 1) for name in TYPES), ("ci16_le", 1 / 16)])
@pytest.mark.parametrize("overdrive", [1.1, 1.5, 300])
def test_clipping_is_named_and_not_taken_for_another_type(rng, datatype, full_scale, overdrive):
    signal = overdrive * np.exp(1.3123j * np.arange(20_000)) + samples(rng, 20_000) / 30
    clipped = (signal.view(float).clip(-1, 127 / 128) * full_scale).view(complex).astype(np.complex64)
    read = raw.decoded(stored(clipped, datatype), raw.dtype_of(datatype))
    assert "are clipped" in guessing.doubt_about(read, datatype).words


@pytest.mark.parametrize(("tone", "noise_steps"), [(0.8, 0), (0, 0.3), (0, 40)], ids=["crests", "two levels", "rare"])
def test_other_extremes_are_no_clipping(rng, tone, noise_steps):
    signal = tone * np.exp(1.3123j * np.arange(20_000)) + samples(rng, 20_000) * noise_steps * 2**0.5 / 128
    read = raw.decoded(raw.quantised(signal, raw.FORMATS["cu8"]).tobytes(), raw.FORMATS["cu8"])
    assert guessing.doubt_about(read, "cu8") is None
