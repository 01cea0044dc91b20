import numpy as np
import pytest
from helpers import gaussian

from mcrim_fast.dsp.filter_bank import DELAY_SAMPLES, FilterBank
from mcrim_fast.dsp.fourier import Fourier

NEW_RATE = 250e3
FFTW = Fourier(may_use_fftw=True)


def tone(hz, rate, size):
    return np.exp(2j * np.pi * hz / rate * np.arange(size)).astype(np.complex64)


def split(bank, part, last=False):
    bank.room()[: part.size] = part
    tuned = bank.take(part.size, last)()
    return [resampler.convert(samples, last) for resampler, samples in zip(bank.resamplers, tuned, strict=True)]


def through(bank, rng, iq):
    parts = np.split(iq, np.sort(rng.integers(0, iq.size, 6)))
    return np.hstack([split(bank, part, part is parts[-1]) for part in parts])


@pytest.mark.parametrize("rate", [2e5, 25e4, 251e3, 3e5, 1e6, 2.048e6, 2.4e6, 1e6 / 3, 1_234_567, 61.44e6])
def test_each_channel_keeps_its_signal_time_and_phase(rng, rate):
    offsets, size = [-0.11 * rate, 0, 0.437 * rate], int(0.05 * rate)
    for number, hz in enumerate([-8e4, 3e3, 8e4]):
        out = through(FilterBank(rate, offsets, NEW_RATE, size, FFTW), rng, tone(offsets[number] + hz, rate, size))
        assert out.shape == (3, pytest.approx(size * NEW_RATE / rate, abs=1.5))
        np.testing.assert_allclose(out[number, 300:-300], tone(hz, NEW_RATE, out.shape[1])[300:-300], atol=3e-4)


@pytest.mark.parametrize("hz", [-126e3, 125.5e3, 200_123, -1e6])
def test_other_channels_are_80_db_down(rng, hz):
    out = through(FilterBank(2.4e6, [7e5], NEW_RATE, 100_000, FFTW), rng, tone(7e5 + hz, 2.4e6, 100_000))
    assert np.abs(out[0, 100:-100]).max() < 1e-4


def test_scipy_and_fftw_give_the_same_channels(rng):
    iq = gaussian(rng, 100_000).astype(np.complex64)
    banks = [FilterBank(2.4e6, [-1.19e6, 0, 700_123], NEW_RATE, iq.size, Fourier(fftw)) for fftw in (True, False)]
    np.testing.assert_allclose(*(through(bank, rng, iq) for bank in banks), atol=1e-5)


@pytest.mark.parametrize("start", range(4))
def test_a_job_takes_samples_wherever_they_lie(rng, start):
    """An unpickled array may lie anywhere, and FFTW does not allow that."""
    bank = FilterBank(2.4e6, [7e5], NEW_RATE, 30_000, FFTW)
    bank.room()[:] = gaussian(rng, 30_000)
    job = bank.take(30_000)
    samples, *others = job.args
    moved = np.r_[samples[:start], samples][start:]
    np.testing.assert_array_equal(job.func(moved, *others), job())


@pytest.mark.parametrize("rate", [16e4, 251e3, 2.048e6, 1_234_567])
def test_the_stated_delay(rate):
    bank, count = FilterBank(rate, [0], NEW_RATE, 1000, FFTW), 0
    for number in range(1, 200):
        count += split(bank, np.zeros(1000, np.complex64))[0].size
        assert number * 1000 * NEW_RATE / rate - count < DELAY_SAMPLES
