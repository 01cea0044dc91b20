import numpy as np
import pytest
from scipy import stats
from support import assert_count

from mcrim_fast import Modem, Nakagami, channel
from mcrim_fast.kernels import noise


def philox(counter, key):
    a, b, c, d = (counter >> shift & 0xFFFFFFFF for shift in (0, 32, 64, 96))
    for turn in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        words = (
            second >> 32 ^ b ^ key + turn * 0x9E3779B9,
            second,
            first >> 32 ^ d ^ (key >> 32) + turn * 0xBB67AE85,
            first,
        )
        a, b, c, d = (word & 0xFFFFFFFF for word in words)
    return a, b, c, d


def test_philox_gives_the_published_answers():
    """The known-answer vectors of Random123, by D. E. Shaw Research."""
    assert philox(0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert philox(2**128 - 1, 2**64 - 1) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


@pytest.mark.parametrize("size", [0, 1, 31, 32, 1001])
def test_noise_kernel_is_box_muller_of_philox(size):
    key, name, position = -0x123456789ABCDEF, 0x7EDCBA9876543210, 2**33 - 10
    out = np.ones(size, np.complex64)
    noise.add_noise(0, -(-size // noise.GROUP), noise.Stream(key, name), position, 2.0, out)
    words = [philox(name << 64 | position // 2 + i, key % 2**64) for i in range(size // 2 + 1)]
    high, low = np.reshape(words, (-1, 2))[:size].T
    radius = np.sqrt(-np.log(((high >> 1) + (low % 512 + 0.5) / 512) / 2**31)) * (-1.0) ** high
    np.testing.assert_allclose(out, 1 + 2 * radius * np.exp(1j * np.pi * (((low >> 9) + 0.5) / 2**23 - 0.5)), atol=2e-5)


def test_noise_variance_and_tails():
    """1.3e8 values put 77 beyond 5 sigma."""
    source, edges, size = channel.NoiseSource(2, seed=0), [1, 2, 3, 4, 4.5, 5], 1 << 21
    beyond, power, rounds = np.zeros(len(edges)), 0.0, 32
    for _ in range(rounds):
        samples = np.zeros(size, np.complex64)
        source.add_to(samples)
        values = np.abs(samples.view(np.float32))
        beyond += [np.count_nonzero(values > edge) for edge in edges]
        power += np.square(values).sum(dtype=float)
    trials = 2 * size * rounds
    assert power / trials == pytest.approx(1, abs=4.5 * np.sqrt(2 / trials))
    for count, edge in zip(beyond, edges, strict=True):
        assert_count(count, trials, 2 * stats.norm.sf(edge))


def test_noise_is_white_circular_and_independent_between_streams():
    size = 1 << 20
    a, b = (channel.add_noise(np.zeros(size), 1, seed).astype(complex) for seed in (0, 1))
    for x, y, first_lag in [(a, a, 1), (a, a.conj(), 0), (a, b, 0), (abs(a) ** 2 - 1, abs(b) ** 2 - 1, 0)]:
        correlation = np.fft.ifft(np.fft.fft(x) * np.fft.fft(y).conj())[first_lag:]
        assert np.abs(correlation).max() < 6.5 * np.sqrt(size)
    assert stats.kstest(np.angle(a), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-5
    np.testing.assert_array_equal(channel.add_noise(np.zeros(99), 1, 0), a[:99])


@pytest.mark.parametrize("m", [0.5, 1, 2.7])
def test_nakagami_envelope_and_phase(m):
    gains = Nakagami(m).gains(50_000, seed=0)
    assert stats.kstest(np.abs(gains), stats.nakagami(m).cdf).pvalue > 1e-5
    assert stats.kstest(np.angle(gains), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-5


@pytest.mark.parametrize(("per", "distinct"), [("frame", 1), ("symbol", 5), (None, 5)])
def test_fading_holds_for_its_span(per, distinct):
    faded = channel.apply(Modem(), np.ones(5 * 131), 200, fading=Nakagami(1, per), seed=0)
    assert len(np.unique(faded.round(4))) == distinct


def test_conversions():
    modem = Modem()
    assert channel.esn0_from_ebn0(modem, 0) == pytest.approx(12.0412, abs=1e-4)
    assert channel.snr_from_ebn0(modem, 5) == pytest.approx(-4.1315, abs=1e-4)
    assert channel.ebn0_from_snr(modem, -4.1315) == pytest.approx(5, abs=1e-4)
    assert channel.ebn0_from_esn0(modem, 12.0412) == pytest.approx(0, abs=1e-4)
    assert channel.noise_variance(modem, 10) == pytest.approx(1 / 160)


@pytest.mark.parametrize("truncate", [False, True])
def test_snr_is_signal_power_over_noise_power(truncate):
    modem = Modem(3, 1, 1, truncate=truncate)
    power = np.mean(np.abs(modem.modulate([0, 1, 1])) ** 2)
    assert power / channel.noise_variance(modem, channel.ebn0_from_snr(modem, 10)) == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Nakagami(0.4), "m must be from 0.5 .* got 0.4"),
        (lambda: Nakagami(1, "chip"), "got 'chip'"),
        (lambda: channel.noise_variance(Modem(), float("nan")), "got nan"),
        (lambda: channel.add_noise([0], -1, 0), "variance must be from 0"),
        (lambda: channel.add_noise([0], 1, None), "seed must be an integer"),
        (lambda: channel.apply(Modem(), [], 0, fading=3, seed=0), "None or a Nakagami; got 3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
