"""The catalog is what the jobs really call, so what is compiled ahead is all that is needed."""

import json

import catalog_kernels
import pytest

from mcrim_fast.jit import catalog
from mcrim_fast.jit.simd import FIXED_POINT

SCRIPTS = catalog_kernels.__file__.removesuffix("catalog_kernels.py")


def test_every_entry_names_a_kernel_and_types_that_read_back():
    for entry in catalog.entries():
        kernel, signature = entry.resolved()
        assert catalog.name_of(kernel) == entry.kernel
        assert len(signature) == kernel.py_func.__code__.co_argcount
        assert [catalog.described(kind) for kind in signature] == entry.arguments


def companions_of(name, module=""):
    entry = next(entry for entry in catalog.entries() if entry.kernel.endswith(f"{module}:{name}"))
    return {companion.kernel.partition(":")[2] for companion in catalog.companions(*entry.resolved())}


def test_a_kernel_brings_along_only_what_all_its_jobs_need():
    assert companions_of("add_noise") == {"add_noise"}
    assert {"find_starts", "fit_delimiter", "subtract"} <= companions_of("find_starts")
    assert not companions_of("find_starts") & {"choose_fixed", "decide", "weigh", "subtract_pieces", "ratios"}
    assert companions_of("ratios") == set()


@pytest.mark.parametrize(
    "kernel",
    [
        "dechirp_fftw:dechirp_fftw",
        "dechirp_vector:dechirp_vector",
        "dechirp_fixed:dechirp_fixed",
        "dechirp_fixed:choose_fixed",
        "likelihood:choose",
        "k_phase:cancel_by_phase",
        "synthesis:synthesize",
    ],
)
def test_a_kernel_of_the_modem_does_not_bring_the_receiver_along(kernel):
    module, name = kernel.split(":")
    companions = companions_of(name, module)
    assert name in companions  # a kernel of no job has no companions at all
    assert not companions & {"find_starts", "subtract"}


@pytest.mark.slow
@pytest.mark.skipif(not FIXED_POINT, reason="this CPU calls other kernels")
def test_the_catalog_is_up_to_date():
    surveyed = {json.dumps(entry) for entry in catalog_kernels.surveyed()}
    assert surveyed == {json.dumps(entry) for entry in catalog.entries()}, "run scripts/catalog_kernels.py"


@pytest.mark.slow
def test_a_receiver_that_is_prepared_to_listen_needs_no_other_kernel(python):
    """These scenes are not those from which the catalog is made."""
    code = f"""
        import sys
        sys.path.insert(0, {SCRIPTS!r})
        import airwaves, conditions, numpy as np
        from mcrim_fast import Modem, WidebandReceiver
        from mcrim_fast.jit import ahead, catalog
        from mcrim_fast.jit.dispatcher import Kernel

        rng = np.random.default_rng(1)
        scenes = [(Modem(each.sf), conditions.stream(rng, each, 2)[1]) for each in conditions.CONDITIONS.values()]
        for modem in (Modem(5), Modem(9, detector="peak"), Modem(8, 8, 12), Modem(7, 1, 1, engine="fftw")):
            frames = airwaves.collision(rng, 3, 20) + [airwaves.Sent(3, bytes(32), 0.4, 0, -9)]
            scenes.append((modem, np.pad(airwaves.scene(rng, modem, frames), 50_000)))
        ahead.prepare_to_listen()
        Kernel._compile_for_args = lambda kernel, *_: sys.exit(catalog.name_of(kernel))
        packets = 0
        for modem, iq in scenes:
            packets += len(airwaves.receive(iq.astype(complex), modem, users=4))
        gateway = WidebandReceiver([Modem(7), Modem(8)], [-1e5, 0, 1e5], 2, conditions.RATE, method="pd-sic")
        packets += len(gateway.feed(scenes[0][1]) + gateway.flush())
        print(packets)
    """
    assert int(python(code)) > 50
