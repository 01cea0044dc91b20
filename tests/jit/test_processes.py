"""Numba's traps, each in a real process: threading layers, forks, and the kernel cache."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement

import mcrim_fast

ROUND_TRIP = """
import numpy as np
from mcrim_fast import Modem, jit
compiled = []
jit.on_compile.append(lambda: compiled.append(1))
modem = Modem()
def round_trip(seed):
    data = np.random.default_rng(seed).bytes(20_000)
    return modem.demodulate_bytes(modem.modulate_bytes(data)) == data
"""
# The smallest job that compiles a kernel, and whether it had to.
RANK = """
from mcrim_fast import jit
from mcrim_fast.kernels.mapping.unranking import all_ascending
import numpy as np
compiled = []
jit.on_compile.append(lambda: compiled.append(1))
print(all_ascending(np.array([[1, 2]]), 3), bool(compiled))
"""


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_four_threads_and_then_a_forked_pool(python, layer):
    """The pool would hang or die, and the threads abort, if they entered the parallel loop."""
    found = subprocess.run(
        [sys.executable, "-c", "import numba; numba.get_num_threads()"], env=with_layer(layer), capture_output=True
    )
    if found.returncode:
        pytest.skip(f"Numba cannot load the {layer} layer here")
    code = """
import concurrent.futures, multiprocessing, numba
assert round_trip(0)
with concurrent.futures.ThreadPoolExecutor(4) as pool:
    assert all(pool.map(round_trip, range(40)))
if "fork" in multiprocessing.get_all_start_methods():
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert all(pool.map_async(round_trip, range(4)).get(200))
print(numba.threading_layer())
"""
    assert python(ROUND_TRIP + code, **with_layer(layer)).split()[-1] == layer


def with_layer(layer):
    libraries = os.pathsep.join(filter(None, [str(Path(sys.prefix, "lib")), os.environ.get("LD_LIBRARY_PATH")]))
    return {**os.environ, "NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2", "LD_LIBRARY_PATH": libraries}


def test_a_second_process_compiles_nothing_and_loads_no_extras(python):
    code = (
        ROUND_TRIP
        + """
import sys
assert round_trip(0) and modem.detect(np.ones(131)).shape == (1, 2)
print(len(compiled), [name for name in ("matplotlib", "dask", "sigmf", "typer") if name in sys.modules])
"""
    )
    python(code)
    assert python(code) == "0 []"


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(python, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python(RANK, **cache) == "True True"
    (entry,) = (tmp_path / "cache").rglob("*.kernel")
    whole = entry.read_bytes()
    for damaged in (whole[: len(whole) // 2], whole[:999] + bytes(99) + whole[1098:]):
        entry.write_bytes(damaged)
        assert python(RANK, **cache) == "True True"
    assert python(RANK, **cache) == "True False"


@pytest.mark.slow
def test_processes_fill_a_cold_cache_together(python, tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    racers = [subprocess.Popen([sys.executable, "-c", RANK], env=environment) for _ in range(3)]
    assert [racer.wait(200) for racer in racers] == [0, 0, 0]
    assert python(RANK, **environment) == "True False"


@pytest.fixture
def install(tmp_path):
    """A copy of the package beside the script, where Python finds it first."""
    source = Path(mcrim_fast.__file__).parent
    return Path(shutil.copytree(source, tmp_path / "mcrim_fast", ignore=shutil.ignore_patterns("__pycache__")))


@pytest.mark.parametrize("name", ["jit/simd.py", "kernels/group/stage.py"])
@pytest.mark.slow
def test_an_edit_to_another_file_is_never_run_stale(python, install, tmp_path, name):
    (install / name).parent.mkdir(exist_ok=True)
    (install / name).touch()
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert [python(RANK, **cache) for _ in range(2)] == ["True True", "True False"]
    with (install / name).open("a") as callee:
        callee.write("# edited\n")
    assert python(RANK, **cache) == "True True"


def test_an_upgrade_under_a_running_process_stores_no_old_code_as_new(python, install, tmp_path):
    cache, source = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, install / "kernels" / "combinadic.py"
    upgrade = f"with open({str(source)!r}, 'a') as file: file.write('# upgraded')\nprint("
    assert python(RANK.replace("print(", upgrade), **cache) == "True True"
    assert python(RANK, **cache) == "True True"


def test_numba_is_bounded_since_we_use_its_internals():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (wanted,) = (item for item in map(Requirement, project["dependencies"]) if item.name == "numba")
    major, minor = numba.version_info.short
    assert f"{major}.{minor}" in wanted.specifier
    assert not list(wanted.specifier.filter([f"{major}.{minor + 20}", f"{major + 1}.0"]))


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder through XDG_CACHE_HOME")
@pytest.mark.slow
def test_a_read_only_install(python, install, tmp_path):
    blocked = install / "kernels" / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    assert [python(RANK, NUMBA_CACHE_DIR=None, XDG_CACHE_HOME=str(tmp_path / "home")) for _ in range(2)] == [
        "True True",
        "True False",
    ]
    assert python(RANK, NUMBA_CACHE_DIR=None, XDG_CACHE_HOME=str(blocked)) == "True True"


def test_a_threaded_pyfftw_plan_does_not_make_ours_threaded(python):
    code = """
        import ctypes, pyfftw
        from mcrim_fast.jit import fftw
        pyfftw.builders.fft(pyfftw.empty_aligned(1 << 16, "complex64"), threads=4, planner_effort="FFTW_ESTIMATE")
        describe = fftw._library().fftwf_sprint_plan
        describe.restype, describe.argtypes = ctypes.c_char_p, [ctypes.c_void_p]
        print(describe(fftw.plan(1 << 15).handle).decode())
    """
    plan = python(code)
    assert "dft-" in plan
    assert "-thr-" not in plan


@pytest.mark.parametrize("change", ["Dispatcher._cache = property(lambda _: NullCache(), lambda *_: None)", "pass"])
def test_a_numba_that_ignores_our_cache_is_named(python, change):
    code = f"""
import warnings
from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher
{change}
warnings.showwarning = lambda message, *_: print(message)
"""
    assert ("internals that our kernel cache uses" in python(code + RANK)) == (change != "pass")
