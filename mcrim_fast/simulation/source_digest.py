"""A digest of a user's code, so that a checkpoint notices an edit that is too subtle for its short trials.

It covers the user's classes and functions that a scheme can reach, and the values that they read. It is taken from the
bytecode, which a notebook has too, and in which comments and layout leave no trace. What the code itself changes as it
runs, such as a counter or a cache, is left out.
"""

import argparse
import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import numbers
import site
import sys
import sysconfig
import types
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mcrim_fast.modem import ToneModem
from mcrim_fast.support.pickling import Pickled

_STORES = ("STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF")
_LOADS = ("LOAD_ATTR", "LOAD_GLOBAL", "LOAD_DEREF")
_MUTATORS = ("add", "append", "clear", "extend", "insert", "pop", "put", "setdefault", "update")
_CONSTRUCTORS = ("__init__", "__post_init__")
# Where a library's wrapper keeps the user's function: methods, properties, partials, decorators and Numba's.
_WRAPPED = ("__func__", "__self__", "fget", "func", "args", "keywords", "__wrapped__", "py_func", "pyfunc")
_MIN_CLOCK_READING_S = 1000  # a float above this with many decimals is a time of start, which differs in each run
_PYTHON = sys.implementation.cache_tag  # each has a bytecode of its own

Named = Iterator[tuple[str, Any]]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions, with those of an inner function in the place of its code."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, types.CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname != "NOP":
            yield instruction


def _changed_names(function: types.FunctionType) -> Iterator[str]:
    """Yield the attributes and outer variables that a function assigns to, or changes in place."""
    loaded: dict[Any, str] = {}  # by where its expression begins
    aliases: dict[str, str] = {}  # what a local variable stands for
    latest = ""  # that the instruction before has loaded
    for instruction in _instructions(function.__code__):
        start = instruction.positions and (instruction.positions.lineno, instruction.positions.col_offset)
        opname, name = instruction.opname, instruction.argval
        before, latest = latest, ""
        if opname in _STORES:
            yield name
        elif opname == "STORE_SUBSCR" or (instruction.opcode in dis.hasname and name in _MUTATORS):
            yield loaded.get(start, "")
        elif opname == "STORE_FAST":
            aliases[name] = before
        elif opname.startswith("LOAD_FAST"):
            latest = loaded[start] = aliases.get(name, "")
        elif opname in _LOADS:
            latest = loaded[start] = name


def _changed_while_running(functions: list[types.FunctionType]) -> set[str]:
    """What constructors set, also through helpers of theirs, is a setting and no state."""
    later = [function for function in functions if function.__name__ not in _CONSTRUCTORS]
    helpers = _names_in(set(functions) - set(later)) - _names_in(later)
    return {name for function in later if function.__name__ not in helpers for name in _changed_names(function)} - {""}


def _names_in(functions: Iterable[types.FunctionType]) -> set[str]:
    return {name for function in functions for name in function.__code__.co_names}


def _text_of(value: Any) -> str:
    """Spell a plain value. Floats keep only the digits on which all CPUs agree."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        with np.errstate(all="ignore"):
            rounded = value.astype(np.complex64) if value.dtype.kind in "fc" else value
        return f"{value.shape} {hashlib.sha256(rounded.tobytes()).hexdigest()}"
    if isinstance(value, float) and _MIN_CLOCK_READING_S < value != round(value, 3):
        return "a time"
    if isinstance(value, int):
        return hex(value)  # which has no limit on its digits
    if isinstance(value, ToneModem) and type(value).__module__.startswith("mcrim_fast."):
        return repr(value)
    if isinstance(value, float | complex | np.inexact):
        return f"{value:.12g}"
    if isinstance(value, set | frozenset):
        return " ".join(sorted(map(_text_of, value)))
    return str(value) if isinstance(value, numbers.Number | np.generic | str | bytes | range | slice | None) else ""


class _Walk:
    """It goes from the roots through all that is the user's, and passes over the `skipped` names."""

    def __init__(self, roots: list[Any], skipped: set[str]) -> None:
        self.functions: list[types.FunctionType] = []
        self.texts: list[str] = []
        # A scheme that was installed lies among the libraries.
        homes = {str(getattr(root, "__module__", "")).partition(".")[0] for root in roots}
        self._homes = homes - {"mcrim_fast", *sys.stdlib_module_names}
        self._libraries = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
        seen = {}  # it keeps the values alive, so that no id is used twice
        waiting = list(roots)
        while waiting:
            value = waiting.pop()
            if text := _text_of(value):
                self.texts.append(text)
            elif id(value) not in seen:
                seen[id(value)] = value
                waiting += [part for name, part in self._parts(value) if name not in skipped]

    def _is_users(self, module_name: Any) -> bool:
        package = str(module_name).partition(".")[0]
        if package in self._homes:
            return True
        if package == "mcrim_fast" or package in sys.stdlib_module_names:
            return False
        file = ""
        with contextlib.suppress(ImportError, ValueError, AttributeError):  # it has no file, as in a notebook
            file = importlib.util.find_spec(package).origin or ""  # type: ignore[union-attr]
        return not file.startswith(self._libraries)

    def _parts(self, value: Any) -> Named:
        if isinstance(value, dict):
            pairs = sorted(value.items(), key=lambda pair: _text_of(pair[0]))  # their order may be that of a set
            yield from (("", item) for pair in pairs for item in pair)
        elif isinstance(value, list | tuple | np.ndarray):
            yield from (("", item) for item in (value.flat if isinstance(value, np.ndarray) else value))
        elif isinstance(value, types.SimpleNamespace | argparse.Namespace):
            yield from sorted(vars(value).items())
        if isinstance(value, types.ModuleType):
            return
        if isinstance(value, type):
            if self._is_users(value.__module__):
                yield from (("", base) for base in value.__bases__)
                yield from ((name, item) for name, item in vars(value).items() if callable(item) or name[:2] != "__")
        elif isinstance(value, types.FunctionType) and self._is_users(value.__globals__.get("__name__")):
            yield from self._read_by(value)
        elif self._is_users(type(value).__module__):
            yield "", type(value)
            yield from _attributes(value)
        elif callable(value) or hasattr(type(value), "__get__"):
            declared = (name for name in _WRAPPED if inspect.getattr_static(value, name, None) is not None)
            yield from (("", getattr(value, name, None)) for name in declared)  # a proxy would make up any other

    def _read_by(self, function: types.FunctionType) -> Named:
        self.functions.append(function)
        yield "", function.__defaults__
        yield "", function.__kwdefaults__
        names = []
        scopes = [function.__globals__]
        for instruction in _instructions(function.__code__):
            self.texts.append(instruction.opname)
            yield "", instruction.argval
            if instruction.opcode in dis.hasname:
                names.append(instruction.argval)
            if instruction.opname == "IMPORT_NAME" and self._is_users(instruction.argval):
                with contextlib.suppress(ImportError, ValueError):
                    scopes.append(vars(importlib.import_module(instruction.argval)))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # the variable is still to be set
                yield name, cell.cell_contents
        for scope in scopes:
            yield from self._looked_up(dict.fromkeys(names), scope, set())

    def _looked_up(self, names: Iterable[str], scope: Mapping[str, Any], visited: set[str]) -> Named:
        """Yield what these names stand for in a module, and in the user's modules that it imports."""
        for name in names:
            value = scope.get(name)
            if isinstance(value, types.ModuleType) and value.__name__ not in visited and self._is_users(value.__name__):
                visited.add(value.__name__)
                yield from self._looked_up(names, vars(value), visited)
            elif name in scope and name[:2] != "__":
                yield name, value


def _attributes(instance: Any) -> Named:
    """Yield an object's attributes, without the private parts of a base class of ours.

    Cached properties and arrays are left out too: they are tables that its code has computed, or room to work in.
    """
    state: Any = Pickled.__getstate__(instance) if isinstance(instance, Pickled) else object.__getstate__(instance)
    for attributes in state if isinstance(state, tuple) else [state]:  # a tuple has the slots too
        for name, item in sorted((attributes or {}).items()):
            is_cached = isinstance(inspect.getattr_static(type(instance), name, None), functools.cached_property)
            if not is_cached and not isinstance(item, np.ndarray):
                yield name, item


def of(roots: list[Any]) -> str:
    """Return the digest of these schemes and effects."""
    walk = _Walk(roots, set())
    changed = _changed_while_running(walk.functions)
    if changed:
        walk = _Walk(roots, changed)
    text = "\n".join(walk.texts)
    return f"{_PYTHON} {hashlib.sha256(text.encode(errors='backslashreplace')).hexdigest()[:16]}"


def has_changed(stored: str | None, present: str | None) -> bool:
    """A checkpoint of a version before 4 has no digest."""
    if stored is None or present is None:
        return False
    if stored.split()[0] != _PYTHON:
        warnings.warn("the checkpoint is from another version of Python, so its code cannot be compared", stacklevel=5)
        return False
    return stored != present
