"""A disk cache for compiled kernels that is never stale and never fatal.

Numba's own cache misses edits to a callee in another file, raises when no folder is writable or a file is cut
short, and keeps an index that two processes can overwrite. Here each entry is one self-checking file: a stamp of the
source, a digest of the payload, and the payload.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.core.registry import cpu_target
from numba.misc.appdirs import user_cache_dir

from mcrim_fast.jit import on_compile
from mcrim_fast.jit.simd import LANES
from mcrim_fast.support import files, sources

_DIGEST_SIZE = hashlib.sha256().digest_size


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _source_stamp() -> bytes:
    """Return a stamp that changes with everything that compiled code is made from."""
    return _digest(f"{numba.__version__} {llvmlite.__version__}".encode() + sources.digest("jit", "kernels"))


_STAMP_AT_IMPORT = _source_stamp()


def _target() -> tuple[Any, ...]:
    cpu = cpu_target.target_context.codegen().magic_tuple()
    return cpu, LANES, numba.config.BOUNDSCHECK, sys.implementation.cache_tag


def _folders() -> list[Path]:
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "mcrim_fast"]
    return [sources.PACKAGE / "kernels" / "__pycache__", Path(user_cache_dir("mcrim_fast", appauthor=False))]


def identity() -> str:
    """Return a text that two processes share only if each can use what the other stores."""
    folders = [os.path.realpath(folder) for folder in _folders()]
    return _digest(repr((_STAMP_AT_IMPORT, _target(), folders)).encode()).hex()


def writable_folder() -> Path | None:
    """Return the folder that takes new entries, if there is one."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            files.check_writable(folder / "probe")
            return folder
    return None


@contextlib.contextmanager
def claimed(name: str, patience_s: float = 0) -> Iterator[bool]:
    """Keep other threads and processes from claiming the name. Yield False if another still has it after so long.

    The system ends a claim when its process dies. Where files cannot be locked, every claim succeeds.
    """
    import filelock  # it takes long to import, and a warm start needs no claim

    folder = writable_folder()
    with contextlib.ExitStack() as stack:
        is_ours = True
        try:
            if folder is not None:
                stack.enter_context(filelock.FileLock(folder / f"{name}.lock", patience_s))
        except filelock.Timeout:
            is_ours = False
        except (OSError, NotImplementedError):
            pass
        yield is_ours


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """It takes the place of a Numba dispatcher's own cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self.in_use = False  # whether Numba has loaded from it or saved to it

    def entry_name(self, signature: Any) -> str:
        variant = _digest(repr((signature, _target())).encode()).hex()
        return f"{self._name}.{variant[:16]}.kernel"

    def _stored(self, signature: Any, size: int = -1) -> Iterator[bytes]:
        """Yield so many of the bytes that follow the stamp, from each entry that was made from this source."""
        name = self.entry_name(signature)
        for folder in _folders():
            with contextlib.suppress(OSError), open(folder / name, "rb") as file:
                if file.read(_DIGEST_SIZE) == _STAMP_AT_IMPORT:
                    yield file.read(size)

    def holds(self, signature: Any) -> bool:
        """Tell whether there is an entry. Only loading it shows whether it is whole."""
        return bool(list(self._stored(signature, 0)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for stored in list(self._stored(signature)):
            payload = stored[_DIGEST_SIZE:]
            if stored[:_DIGEST_SIZE] == _digest(payload):
                self.in_use = True
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        for notify in on_compile:
            notify()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            raise RuntimeError(f"{self._name} holds an address of this process: pass it as an argument")
        self.in_use = True
        if _source_stamp() != _STAMP_AT_IMPORT:  # upgraded under this process, which may now hold code of both versions
            return
        payload = serialize.dumps(result._reduce())
        for folder in _folders():
            with contextlib.suppress(OSError):
                os.makedirs(folder, exist_ok=True)
                with files.replacing(folder / self.entry_name(signature)) as draft:
                    draft.write_bytes(_STAMP_AT_IMPORT + _digest(payload) + payload)
                return
