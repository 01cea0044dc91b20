import io
import re
import time

import pytest

from mcrim_fast.recordings import read_ahead
from mcrim_fast.recordings.read_ahead import ReadAhead

DATA = bytes(range(250)) * 40


class Pipe(io.BytesIO):
    def read1(self, size):
        return super().read1(min(size, 300))


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_what_came_meanwhile_is_read_first_in_any_sizes(recwarn):
    pipe = Pipe(DATA)
    reader = ReadAhead(pipe)
    head = reader.read(7)
    with reader.keeping(1e6, None):
        wait_until(lambda: pipe.tell() == len(DATA))
    assert head + reader.read1(5) + reader.read(1000) + reader.read(10**6) == DATA
    assert (reader.read1(9), len(recwarn)) == (b"", 0)


def test_past_the_bound_a_radios_loss_is_told_and_the_rest_still_comes(monkeypatch, recwarn):
    monkeypatch.setattr(read_ahead, "MAX_BYTES", 4000)
    pipe = Pipe(DATA)
    reader = ReadAhead(pipe)
    with reader.keeping(1000, None):
        wait_until(lambda: len(recwarn) == 1)
        time.sleep(0.3)
        assert pipe.tell() == 4000
    at_once, afterwards = (str(warning.message) for warning in recwarn)
    assert "still compiling, so a radio now loses samples; the first 4 s" in at_once
    assert float(re.search(r"not read for ([\d.]+) s, while kernels compiled", afterwards)[1]) >= 0.3
    assert reader.read(10**6) == DATA


def test_a_source_faster_than_any_radio_waits_and_gets_no_warning(monkeypatch, recwarn):
    monkeypatch.setattr(read_ahead, "MAX_BYTES", 4000)
    monkeypatch.setattr(read_ahead, "_MAX_LEAD_S", 0.1)
    pipe = Pipe(DATA)
    reader = ReadAhead(pipe)
    began = time.monotonic()
    with reader.keeping(8000, None):
        wait_until(lambda: pipe.tell() == 4000)
        assert time.monotonic() - began > 0.3  # it is taken at a radio's pace
        time.sleep(0.05)
    assert (reader.read(10**6), len(recwarn)) == (DATA, 0)


def test_a_failed_read_comes_after_what_was_read_before_it():
    class Failing(Pipe):
        def read1(self, size):
            if self.tell():
                self.close()
                raise OSError("unplugged")
            return super().read1(size)

    pipe = Failing(DATA)
    reader = ReadAhead(pipe)
    with reader.keeping(1e6, None):
        wait_until(lambda: pipe.closed)
    assert reader.read1(1000) == DATA[:300]
    with pytest.raises(OSError, match="unplugged"):
        reader.read1(1000)
