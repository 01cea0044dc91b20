import numpy as np
import pytest
from helpers import samples

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.channel.interferers import LoRaTraffic
from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.jit import fftw


@pytest.fixture(params=[True, False], ids=["FFTW", "SciPy"])
def fourier(request):
    return Fourier(may_use_fftw=request.param)


@pytest.mark.parametrize(("stride", "padding"), [(1, 1), (2, 2)])
def test_spectra(fourier, rng, stride, padding):
    stream, tapers, starts = samples(rng, 500), samples(rng, 96).reshape(2, 48), np.array([0, 7, 301])
    windows = stream[starts[:, None, None] + stride * np.arange(48)] * tapers
    ours = fourier.spectra(stream, starts, tapers, stride, padding)
    np.testing.assert_allclose(ours, np.fft.fft(windows, 48 * padding), atol=1e-5)


def test_inverse(fourier, rng):
    rows = samples(rng, 240).reshape(2, 3, 40)
    np.testing.assert_allclose(fourier.inverse(rows), 40 * np.fft.ifft(rows), atol=1e-5)


def test_the_vector_engine_stays_out_of_the_planner(monkeypatch, rng):
    def planned(*_, **__):
        raise AssertionError("FFTW's planner was reached")

    monkeypatch.setattr(fftw, "plan", planned)
    modem = Modem(engine="vector")
    iq = LoRaTraffic(1e6, 10, 5e3, 8)(np.pad(Transmitter(modem).frame(b"no plan"), 50_000)[None], rng)[0]
    receiver = Receiver(modem)
    assert [packet.payload for packet in receiver.feed(iq) + receiver.flush()] == [b"no plan"]
