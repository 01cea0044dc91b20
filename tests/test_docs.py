"""Every example of the README and docs/ runs, unless the line above it says `<!-- not run: why -->`."""

import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from mcrim_fast import Modem, Receiver
from mcrim_fast.kernels import thresholds
from mcrim_fast.radio.receiver.frame_state import FrameState

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(<!-- not run: .*? -->\n)?```(sh|python)\n(.*?)```\n(?:```text\n(.*?)```)?", re.DOTALL)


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


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path):
    for name in ("README.md", "scripts"):
        (tmp_path / name).symlink_to(ROOT / name)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    text = page.read_text("utf-8")
    examples = EXAMPLE.findall(text)
    assert len(examples) == len(re.findall("```(sh|python)", text))
    for excuse, language, code, shown in examples:
        if not excuse:
            command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
            done = subprocess.run(
                [*command, code], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=400
            )
            assert done.returncode == 0, code + done.stderr
            assert not shown or prints_as_shown(done.stdout, shown), done.stdout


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
        assert any(path.match(name) for path in files), name
