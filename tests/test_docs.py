"""Every example of the README and docs/ runs, in the order of its page, and prints any text that is shown under it.

A comment on the line above an example makes an exception:

    <!-- not run: WHY -->
    <!-- saved as NAME -->                                     later examples find it as a file
    <!-- keeps running; it is ready when it says: WORDS -->    as in a terminal of its own, until the page ends
"""

import contextlib
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

import draw_tutorial
import filelock
import numpy as np
import pytest
from live_helpers import GREETING, serving
from recording_helpers import stored
from signalling import Command

from mcrim_fast import Modem, Receiver, Transmitter
from mcrim_fast.kernels import thresholds
from mcrim_fast.radio.receiver.frame_state import FrameState

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(sh|python)\n(.*?)```\n(?:```text\n(.*?)```)?", re.DOTALL)
NOT_RUN = "not run: "
SAVED = "saved as "
KEEPS_RUNNING = "keeps running; it is ready when it says: "


def prints_as_shown(printed, shown):
    """A number with a fraction, or of several digits, may be one off in its last digit on another CPU."""
    ours, theirs = (re.split(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)", " ".join(text.split())) for text in (printed, shown))
    if ours[::2] != theirs[::2]:
        return False
    pairs = [(Decimal(a), Decimal(b)) for a, b in zip(ours[1::2], theirs[1::2], strict=True)]
    return all(abs(a - b) <= Decimal(len(b.as_tuple().digits) > 2).scaleb(b.as_tuple().exponent) for a, b in pairs)


def test_a_wrong_printed_value_is_noticed():
    assert prints_as_shown("0.010065  1 -7000 ok", "0.010064 1 -7001 ok")
    for wrong in ("0.010066 1 -7001 ok", "0.010064 2 -7001 ok", "0.010064 1 7001 ok", "0.010064 1 -7001 BAD"):
        assert not prints_as_shown(wrong, "0.010064 1 -7001 ok")


@contextlib.contextmanager
def running(command_line, ready):
    """Pages take turns, since their commands use the same ports."""
    program, *arguments = shlex.split(command_line)
    assert program == "mcrim"
    lock = filelock.FileLock(Path(tempfile.gettempdir(), "mcrim-manual-ports.lock"))
    with lock, Command(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            while ready not in said:
                line = process.stderr.readline()
                assert line, said
                said += line
            yield
        finally:
            process.kill()


def output_of(language, code, folder):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
    done = subprocess.run([*command, code], cwd=folder, env=environment, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, code + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path):
    for name in ("README.md", "scripts"):
        (tmp_path / name).symlink_to(ROOT / name)
    text = page.read_text("utf-8")
    examples = EXAMPLE.findall(text)
    assert len(examples) == len(re.findall("```(sh|python)", text))
    with contextlib.ExitStack() as stack:
        for comment, language, code, shown in examples:
            if comment.startswith(SAVED):
                (tmp_path / comment.removeprefix(SAVED)).write_text(code, "utf-8")
            elif comment.startswith(KEEPS_RUNNING):
                stack.enter_context(running(code, comment.removeprefix(KEEPS_RUNNING)))
            elif not comment.startswith(NOT_RUN):
                printed = output_of(language, code, tmp_path)
                assert not shown or prints_as_shown(printed, shown), printed


@pytest.mark.slow
def test_the_services_command_logs_a_packet_and_ends_with_the_status_that_its_unit_expects():
    unit = (ROOT / "docs" / "service.md").read_text("utf-8").replace("\\\n", " ")
    _, command, radio, *options = re.search(r"ExecStart=(.*)", unit)[1].split()
    assert radio.startswith("soapy:")
    frame = Transmitter(Modem(sf=9), user=5, sample_rate=2.4e6, offset_hz=-500e3).frame(b"reading")

    def serve(client):
        client.sendall(GREETING + stored(frame, "cu8"))
        while True:
            client.sendall(stored(np.zeros(1 << 16, np.complex64), "cu8"))

    with (
        serving(serve) as address,
        Command([command, f"rtl_tcp://{address}", *options], stdout=subprocess.PIPE) as process,
    ):
        try:
            packet = json.loads(process.stdout.readline())
            process.terminate()
            assert process.wait(60) == int(re.search(r"SuccessExitStatus=(\d+)", unit)[1])
        finally:
            process.kill()
    assert (packet["user"], packet["frequency_hz"], packet["payload_hex"]) == (5, 867.3e6, b"reading".hex())


@pytest.mark.slow
def test_the_tutorials_script_draws_every_picture_that_it_shows(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "draw_tutorial.py", "--out", tmp_path], check=True)
    tutorial = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    assert {path.name for path in (tmp_path / "tutorial").iterdir()} == set(
        re.findall(r"tutorial/(\w+\.png)", tutorial)
    )
    assert draw_tutorial.AIR_OPTIONS in tutorial
    assert draw_tutorial.AIR_OPTIONS in (ROOT / "README.md").read_text("utf-8")


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", readme)) == {page.name for page in PAGES[2:]}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text("utf-8"))
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for line in (ROOT / "tests" / "stored" / "interface.txt").read_text().splitlines():
        if line.startswith("mcrim_fast"):
            assert re.search(rf"\b{line.partition('(')[0].rpartition('.')[2]}\b", text), line


def test_the_receivers_page_has_every_counter_and_only_real_thresholds():
    text = (ROOT / "docs" / "receiver.md").read_text("utf-8")
    for key in Receiver(Modem()).stats:
        assert f"`{key}`" in text, key
    for name in re.findall(r"(?<![.\w])[A-Z]+(?:_[A-Z]+)+", text):
        assert hasattr(thresholds, name) or name in FrameState.__members__, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_names_real_files(page):
    text = page.read_text("utf-8")
    files = list(ROOT.glob("[bmst]*/**/*.py"))
    for name in re.findall(r"`([\w/]+\.py)`", text):
        assert SAVED + name in text or any(path.match(name) for path in files), name
