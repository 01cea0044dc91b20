import pytest

from mcrim_fast.jit import fftw


@pytest.fixture
def without_fftw_library(monkeypatch):
    """Hides the library inside pyFFTW, so that the FFTW engine must go through the public API."""
    monkeypatch.setattr(fftw, "_library", lambda: None)
    monkeypatch.setattr(fftw, "plan", fftw.plan.__wrapped__)
    assert fftw.plan(256) == (0, 0)
