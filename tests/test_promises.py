"""What later releases must keep: the public names, and the files that users have stored."""

import importlib
import inspect
import json
import re
import shutil

import pytest
import typer
from helpers import STORED

import mcrim_fast
from mcrim_fast import Curve, Modem, Nakagami, simulate
from mcrim_fast.baselines import LoRa
from mcrim_fast.cli import app

MODULES = [
    "mcrim_fast",
    *(f"mcrim_fast.{name}" for name in ("analysis", "baselines", "channel", "recordings", "simulation")),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([item.replace(annotation=item.empty) for item in parameters if item.name != "self"])


def members(name, kind):
    made_by_users = kind.__name__ not in ("Curve", "Packet", "Recording", "Scheme", "MultiUserScheme")
    yield f"{name}{signature(kind) if made_by_users else ''}"
    for member in sorted({*dir(kind), *getattr(kind, "__dataclass_fields__", ())}):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def public_interface():
    seen = set()
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            value, full_name = getattr(module, name), f"{module.__name__}.{name}"
            if value in seen:
                yield full_name
            else:
                yield from members(full_name, value) if inspect.isclass(value) else [f"{full_name}{signature(value)}"]
            seen.add(value)
    for name, command in typer.main.get_command(app).commands.items():
        if not command.params:
            yield f"mcrim {name}"
        for parameter in command.params:
            yield f"mcrim {name} {parameter.opts[0]}={parameter.default!r}"


def test_the_public_interface_is_pinned():
    """A release may add lines to the list, and arguments to the end of a line. Any other change needs the changelog."""
    assert list(public_interface()) == (STORED / "interface.txt").read_text().splitlines()


def test_importing_the_package_loads_no_extras(python):
    code = """
        import sys
        from mcrim_fast import *
        print(*sorted({"matplotlib", "dask", "sigmf", "typer", "soundfile"} & set(sys.modules)))
    """
    assert python(code) == ""


def test_a_version_1_curve_opens_whole():
    curve, stored = Curve.load(STORED / "curve-v1.json"), json.loads((STORED / "curve-v1.json").read_text())
    assert curve.configuration == stored["configuration"]
    assert len(curve) == 3
    for row, then in zip(curve.rows(), stored["rows"], strict=True):
        assert row == pytest.approx(then)


def test_a_version_1_checkpoint_goes_on(tmp_path):
    path = shutil.copy(STORED / "checkpoint-v1.json", tmp_path)
    before = Curve.load(path)
    assert before.stopped_by.tolist() == ["errors", "unfinished"]
    arguments = Modem(), [5, 15], Nakagami(3), 7, 200, 200_000
    resumed = simulate(*arguments, checkpoint=path)
    assert resumed.rows()[0] == before.rows()[0]
    # Another CPU may round a near tie the other way.
    assert resumed.symbol_errors == pytest.approx(simulate(*arguments).symbol_errors, abs=1)


@pytest.mark.parametrize(
    ("name", "min_errors", "max_symbols", "symbol_errors"),
    [("checkpoint-v2-mild-fading.json", 200, 3_000_000, 5580), ("checkpoint-v3.json", 20_000, 64_000, 28_440)],
)
def test_a_checkpoint_in_mild_fading_goes_on_with_its_own_sampler(
    tmp_path, name, min_errors, max_symbols, symbol_errors
):
    """The errors are those that the release which began it counts at the end."""
    path = shutil.copy(STORED / name, tmp_path)
    assert Curve.load(path).stopped_by[1] == "unfinished"
    curve = simulate(LoRa(5), [4, 12], Nakagami(20), 7, min_errors, max_symbols, importance=True, checkpoint=path)
    # Tilted symbols lie on a boundary, where another CPU may round the other way.
    assert curve.symbol_errors[1] == pytest.approx(symbol_errors, rel=0.01)


def test_a_version_1_recording_needs_no_options(mcrim, tmp_path):
    assert mcrim("rx", STORED / "recording-v1.sigmf-meta", "--output", tmp_path / "file")[0] == 0
    assert (tmp_path / "file").read_bytes() == b"version 1"


def test_a_version_2_frame_gives_its_file(mcrim, tmp_path):
    assert mcrim("rx", STORED / "frame-v2.cs8", "--sample-rate", 250e3, "--output", tmp_path / "file")[0] == 0
    assert (tmp_path / "file").read_bytes() == b"version 2"


def test_the_changelog_begins_with_this_release():
    changelog = (STORED.parent.parent / "CHANGELOG.md").read_text("utf-8")
    assert re.search(r"(?m)^## (.*)", changelog)[1] == mcrim_fast.__version__
