"""Printing. Results go to standard output and messages to standard error; neither carries control characters."""

import contextlib
import functools
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TextIO

from mcrim_fast import jit
from mcrim_fast.support import files
from mcrim_fast.support.text import printable

INTERRUPTED = 130


def counted(count: int, thing: str) -> str:
    plural = "" if count == 1 else "s"
    return f"{count:,} {thing}{plural}"


def open_closed_streams() -> None:
    """Open each closed standard stream the wrong way round: using it is an OSError, and no file takes its number."""
    for number, name, mode in ((0, "stdin", "r"), (1, "stdout", "w"), (2, "stderr", "w")):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, os.O_RDONLY if number == 1 else os.O_WRONLY), number)
            setattr(sys, name, open(number, mode, closefd=False))  # noqa: SIM115


def _discard(stream: TextIO) -> None:
    """Point a stream whose write has failed at nowhere, or every later flush would fail too."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(message: str) -> None:
    """No work is given up because nobody reads the messages."""
    try:
        print(f"mcrim: {printable(message)}", file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def result(text: str = "", end: str = "\n") -> None:
    try:
        with files.standard_output():
            print(text, end=end, flush=True)
    except OSError:
        _discard(sys.stdout)
        raise


class Printer:
    """Prints results. If it `outlives_reader`, as files are still to be written, a failure waits for `finish`."""

    def __init__(self, outlives_reader: bool) -> None:
        self._outlives_reader = outlives_reader
        self._failure: OSError | None = None

    def __call__(self, text: str) -> None:
        try:
            result(text)
        except OSError as error:
            if not self._outlives_reader:
                raise
            self._failure = self._failure or error

    def finish(self) -> None:
        if self._failure is not None and not isinstance(self._failure, BrokenPipeError):
            raise self._failure


def write_each(writers: Iterable[Callable[[], object]]) -> None:
    """One output that fails does not cost the others."""
    failures = []
    for write in writers:
        try:
            write()
        except (OSError, ValueError) as error:
            failures.append(error)
    if failures:
        raise failures[0]


@contextlib.contextmanager
def messages() -> Iterator[None]:
    """Say when kernels compile, and show each warning as one line, once."""
    notify = functools.cache(lambda: say("compiling kernels for this CPU; later runs reuse them"))
    warn = functools.lru_cache(64)(lambda text: say(f"warning: {text}"))
    jit.on_compile.append(notify)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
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
        result(json.dumps(fields, allow_nan=False))
        return
    width = max(map(len, fields))
    for name, value in fields.items():
        result(f"{name.replace('_', ' '):{width}}  {_text(value)}")
