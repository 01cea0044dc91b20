import sys

import pytest

NO_SUCH_NAME = "Invalid argument" if sys.platform == "win32" else "No such file"  # for one with control characters


@pytest.mark.parametrize("arguments", [(), ("--help",), ("loopback", "-h"), ("--version",)])
def test_help(mcrim, arguments):
    status, out, err = mcrim(*arguments)
    assert (status, err) == (0, "")
    assert out.startswith(("Usage: mcrim", "0."))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("loopback", "no\x1b[2J\nfile"), rf"no\x1b[2J\nfile: {NO_SUCH_NAME}"),
        (("loopback", "."), "Is a directory"),
        (("loopback", "--ebn0", "nan"), "got nan"),
        (("loopback", "--fading", "0.1"), "m must be from 0.5"),
        (("loopback", "--sf", "x"), "--sf"),
        (("info", "--length", "132"), "must be a prime"),
        (("info", "--bandwidth", "0"), "bandwidth must be"),
        (("ber", "--ebn0", "5:0"), "START:STOP:STEP"),
        (("ber", "--ebn0", "0:1:1e-9"), "1 to 1000 points"),
        (("ber", "--ebn0", "0", "--snr", "0"), "either"),
        (("ber", "--scheme", "lora", "--tones", "2"), "--tones does not apply to --scheme lora"),
        (("ber", "--users", "2", "--theory"), "no formula"),
        (("ber", "--output", "no/such/folder.json"), "folder does not exist"),
        (("ber", "--plot", "curve.txt"), "file ending"),
        (("nothing",), "No such command"),
    ],
)
def test_bad_usage_is_one_line(mcrim, arguments, cause):
    status, out, err = mcrim(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("command", ["tx", "rx", "tnc"])
def test_the_help_offers_no_modem_that_frames_refuse(run, command):
    text = " ".join(run(f"{command} --help")[0].split())
    assert ("--truncate" in text, "3 to 15" in text, "5 to 15" in text) == (False, False, True)
