import time

import pytest

from mcrim_fast.link.duty_cycle import DutyCycle


def owed_s(share, name="radio"):
    return DutyCycle(share, name).free_at_s - time.monotonic()


def test_a_process_that_dies_while_it_sends_owes_for_the_whole_transmission():
    DutyCycle(0.01, "radio").note_transmission(100, ends_in_s=100)
    assert owed_s(0.01) == pytest.approx(10_000, abs=60)
    assert owed_s(0.1) == pytest.approx(1000, abs=60)
    assert owed_s(0.01, "another radio") < 0
    assert owed_s(1) < 0


def test_a_clock_that_was_set_back_costs_no_more_than_one_transmission(monkeypatch):
    DutyCycle(0.01, "radio").note_transmission(10)
    monkeypatch.setattr(time, "time", lambda: 0.0)
    assert owed_s(0.01) == pytest.approx(1000, abs=60)


@pytest.mark.parametrize("content", [b"", b"[]", b"{}", b'{"keyed_s": NaN, "ends_utc": 0}', b"\xff"])
def test_a_damaged_record_is_named(state_folder, content):
    DutyCycle(0.01, "radio").note_transmission(10)
    (record,) = state_folder.rglob("*.json")
    record.write_bytes(content)
    with pytest.warns(UserWarning, match="is damaged"):
        assert owed_s(0.01) < 0


def test_a_duty_cycle_that_could_not_be_kept_is_refused_at_the_start(state_folder):
    state_folder.write_text("no folder")
    DutyCycle(1, "radio").note_transmission(10)
    with pytest.raises(OSError, match="set XDG_STATE_HOME"):
        DutyCycle(0.01, "radio")
