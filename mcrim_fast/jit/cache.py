"""A disk cache for compiled kernels that is never stale and never fatal.

Numba's own cache misses edits to a callee in another file, raises when no folder is writable or a file is cut
short, and keeps an index that two processes can overwrite. Here each entry is one self-checking file.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import user_cache_dir

from mcrim_fast.jit import on_compile
from mcrim_fast.support import sources
from mcrim_fast.support.files import replacing

_DIGEST_SIZE = hashlib.sha256().digest_size


def _source_stamp() -> bytes:
    """Return a stamp that changes with everything that compiled code is made from."""
    return f"{numba.__version__} {llvmlite.__version__}".encode() + sources.digest("jit", "kernels")


_STAMP_AT_IMPORT = _source_stamp()


def _folders() -> list[Path]:
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "mcrim_fast"]
    return [sources.PACKAGE / "kernels" / "__pycache__", Path(user_cache_dir("mcrim_fast", appauthor=False))]


def _seal(payload: bytes) -> bytes:
    return hashlib.sha256(_STAMP_AT_IMPORT + payload).digest()


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """It takes the place of a Numba dispatcher's own cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self.in_use = False  # whether Numba has loaded from it or saved to it

    def _file_name(self, signature: Any, codegen: Any) -> str:
        variant = (signature, codegen.magic_tuple(), numba.config.BOUNDSCHECK, sys.implementation.cache_tag)
        digest = hashlib.sha256(repr(variant).encode()).hexdigest()
        return f"{self._name}.{digest[:16]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with contextlib.suppress(OSError):
                stored = (folder / self._file_name(signature, context.codegen())).read_bytes()
                seal = stored[:_DIGEST_SIZE]
                payload = stored[_DIGEST_SIZE:]
                if seal == _seal(payload):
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
                with replacing(folder / self._file_name(signature, result.codegen)) as draft:
                    draft.write_bytes(_seal(payload) + payload)
                return
