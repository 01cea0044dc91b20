"""`mcrim compile`."""

import time

from mcrim_fast.cli import output


def compile() -> None:
    """Compile all kernels for this CPU now, so that no later run waits for them."""
    from mcrim_fast.jit import ahead, cache

    began_s = time.monotonic()
    missing = ahead.unstored()
    if missing and cache.writable_folder() is None:
        raise OSError("no folder can keep the compiled kernels; set NUMBA_CACHE_DIR to one that can be written")
    total = ahead.compile_all()
    unstored = ahead.unstored()
    if unstored:
        raise OSError(f"{output.counted(unstored, 'kernel')} could not be stored in {cache.writable_folder()}")
    work = f"{missing} were compiled, in {time.monotonic() - began_s:.0f} s" if missing else "none had to be compiled"
    output.say(f"{output.counted(total, 'kernel')} are ready; {work}")
