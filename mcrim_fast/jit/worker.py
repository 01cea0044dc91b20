"""The program of one process of a `crew`. Its arguments are its parent's cache identity, and places in the catalog."""

import gc
import os
import sys
import threading
import time

_HEARTBEAT_S = 0.2


def _end_with_parent() -> None:
    """However the parent ends, the pipe to it closes, and the next write fails."""
    try:
        while True:
            os.write(1, b".")
            time.sleep(_HEARTBEAT_S)
    finally:
        os._exit(1)


def main(identity: str, *places: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.disable()  # imports make no garbage
    from mcrim_fast.jit import cache, catalog

    if cache.identity() != identity:
        return
    entries = [catalog.entries()[int(place)].resolved() for place in places]
    gc.freeze()
    gc.enable()
    for kernel, signature in entries:
        kernel.compile_unless_claimed(signature)


if __name__ == "__main__":
    main(*sys.argv[1:])
