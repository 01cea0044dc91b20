import contextlib
import errno
import os
import subprocess
import sys
import textwrap
import uuid

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """No test's duty cycle reaches another test, or the user."""
    folder = tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4()}"
    for variable in ("XDG_STATE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"):
        monkeypatch.setenv(variable, str(folder))
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=["fftw", "vector"])
def engine(request):
    return request.param


@pytest.fixture
def python(tmp_path):
    """Runs code in a new interpreter, requires exit 0, and returns what it printed."""

    def run(code, **environment):
        script = tmp_path / "script.py"
        script.write_text(textwrap.dedent(code))
        variables = {name: value for name, value in {**os.environ, **environment}.items() if value is not None}
        done = subprocess.run(
            [sys.executable, script], env=variables, capture_output=True, text=True, timeout=900, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture
def held_open(monkeypatch):
    """Holds a file open, as a viewer does. Windows then refuses to replace it; elsewhere we refuse in its way."""
    held = set()
    replace = os.replace

    def replace_unless_held(source, target):
        if os.path.realpath(target) in held:
            error = PermissionError(errno.EACCES, "Access is denied", source)
            error.winerror = 5
            raise error
        replace(source, target)

    @contextlib.contextmanager
    def hold(path):
        held.add(os.path.realpath(path))
        with open(path, "rb"):
            yield
        held.remove(os.path.realpath(path))

    if sys.platform != "win32":
        monkeypatch.setattr(os, "replace", replace_unless_held)
    return hold


@pytest.fixture
def mcrim(capsys):
    """Runs the command in this process; returns (status, standard output, standard error)."""
    from mcrim_fast.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
