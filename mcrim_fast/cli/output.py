"""Printing. Results go to standard output and messages to standard error; neither carries control characters."""

import contextlib
import functools
import json
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from mcrim_fast import jit

INTERRUPTED = 130


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def say(message: str) -> None:
    print(f"mcrim: {printable(message)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def messages() -> Iterator[None]:
    """Say when kernels compile, and show each warning as one line."""
    notify = functools.cache(lambda: say("compiling kernels for this CPU; later runs reuse them"))
    jit.on_compile.append(notify)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
    finally:
        jit.on_compile.remove(notify)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return "  ".join(map(_text, value))
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={_text(item)}" for name, item in value.items())
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "none" if value is None else printable(str(value))


def report(fields: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(fields, allow_nan=False))
        return
    width = max(map(len, fields))
    for name, value in fields.items():
        print(f"{name.replace('_', ' '):{width}}  {_text(value)}")


def discard_results() -> None:
    """After a closed pipe, or every later flush would fail too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
