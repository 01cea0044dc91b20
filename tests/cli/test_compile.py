import numba
import pytest

JOBS = """
from pathlib import Path
from mcrim_fast import jit
from mcrim_fast.cli import main

jit.on_compile.append(lambda: print("COMPILED"))
Path("sent.txt").write_text("ahead of use")
for command in (
    "loopback --sf 9 --tones 3 --users 2",
    "ber --ebn0 2 --scheme tdm-lora --rician 3 --max-symbols 1000",
    "tx sent.txt sent.cs16 --sf 8 --offset-hz 2e5",
    "channel sent.cs16 heard.sigmf --snr 5 --multipath EVA --doppler-hz 9",
    "rx heard.sigmf --sf 8 --offset-hz 2e5",
):
    assert main(command.split()) == 0
"""


@pytest.mark.slow
def test_after_it_no_command_compiles(mcrim, python, tmp_path, monkeypatch):
    status, _, err = mcrim("compile")
    assert (status, "kernels are ready" in err) == (0, True)
    assert "none had to be compiled" in mcrim("compile")[2]
    monkeypatch.chdir(tmp_path)
    printed = python(JOBS)
    assert ("ahead of use" in printed, "COMPILED" in printed) == (True, False)


def test_it_fails_at_once_where_nothing_can_be_kept(mcrim, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "file"))
    status, _, err = mcrim("compile")
    assert (status, "set NUMBA_CACHE_DIR" in err) == (2, True)
