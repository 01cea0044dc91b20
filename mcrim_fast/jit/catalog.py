"""The catalog of kernels: for which types the package calls each one, and which jobs need it.

With it a kernel can be compiled before it is called, and in any process. `scripts/catalog_kernels.py` writes it.
"""

import functools
import json
import pkgutil
from typing import Any, NamedTuple

from numba import types

from mcrim_fast.jit.pinning import PinnedType
from mcrim_fast.support import sources

PATH = sources.PACKAGE / "kernels" / "catalog.json"
TRANSMITTING = "transmitting"
LISTENING = "listening"  # the job that holds every kernel that a receiver may come to need


class Entry(NamedTuple):
    kernel: str  # as module:name
    jobs: list[str]
    arguments: list[Any]  # their types, as `described` gives them

    def resolved(self) -> tuple[Any, tuple[Any, ...]]:
        """Return the kernel itself, and its signature in Numba's types."""
        return pkgutil.resolve_name(self.kernel), tuple(map(_type_of, self.arguments))


def name_of(function_or_class: Any) -> str:
    return f"{function_or_class.__module__}:{function_or_class.__qualname__}"


def described(kind: Any) -> Any:
    """Return a Numba type as JSON: an array as "complex64 2d C readonly", and a tuple as the list of its members."""
    if isinstance(kind, types.Array):
        access = "writable" if kind.mutable else "readonly"
        return f"{kind.dtype} {kind.ndim}d {kind.layout} {access}"
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    members = [described(member) for member in kind]
    if isinstance(kind, types.BaseNamedTuple):
        return {"pinned" if isinstance(kind, PinnedType) else "named": name_of(kind.instance_class), "members": members}
    return members


def _type_of(description: Any) -> Any:
    match description:
        case {"pinned": name, "members": members}:
            return PinnedType(tuple(map(_type_of, members)), pkgutil.resolve_name(name))
        case {"named": name, "members": members}:
            return types.BaseTuple.from_types(list(map(_type_of, members)), pkgutil.resolve_name(name))
        case list():
            return types.BaseTuple.from_types(list(map(_type_of, description)))
        case "bool":
            return types.boolean
    if " " not in description:
        return getattr(types, description)
    element, dimensions, layout, access = description.split()
    return types.Array(_type_of(element), int(dimensions[:-1]), layout, readonly=access == "readonly")


@functools.cache
def entries() -> list[Entry]:
    """Return all entries. Those that take longest to compile come first, so that processes end at the same time."""
    return [Entry(**fields) for fields in json.loads(PATH.read_bytes())]


def of_job(job: str) -> list[Entry]:
    return [entry for entry in entries() if job in entry.jobs]


def companions(kernel: Any, signature: tuple[Any, ...]) -> list[Entry]:
    """Return the entries that every job with this one needs too, itself included."""
    wanted = name_of(kernel), [described(kind) for kind in signature]
    jobs = next((set(entry.jobs) for entry in entries() if (entry.kernel, entry.arguments) == wanted), set())
    return [entry for entry in entries() if jobs and jobs <= set(entry.jobs)]
