"""Opening files: errors come before long work, and readers see the old file or the whole new one, never a part."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/\d+(/task/\d+)?/fd")
_MAX_LINKS = 40


def check_readable(path: StrPath) -> None:
    """Raise the OSError that reading `path` would. A named pipe is left alone, since opening it takes its writer."""
    if not stat.S_ISFIFO(os.stat(path).st_mode):
        open(path, "rb").close()


@contextlib.contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Put this name on an OSError that has none, as those of `read` and `write` do not."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = os.fspath(path)
        raise


@contextlib.contextmanager
def opened(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file to read, or standard input for "-"."""
    if os.fspath(path) == "-":
        with naming("standard input"):
            yield sys.stdin.buffer
    else:
        with naming(path), open(path, "rb") as file:
            yield file


def _descriptor(path: StrPath) -> int | None:
    """Return the number of the open file that a name such as /dev/stdout stands for."""
    name = os.path.abspath(path)
    for _ in range(_MAX_LINKS):
        folder, last = os.path.split(name)
        if last.isdecimal() and _DESCRIPTORS.fullmatch(os.path.realpath(folder)):
            return int(last)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def is_stream(path: StrPath) -> bool:
    """A stream is a device, a pipe or an open descriptor. It is never replaced, and has no folder of its own."""
    return _descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def is_piped(path: StrPath) -> bool:
    """Tell whether this input can be read only once."""
    if os.fspath(path) == "-":
        return _identity(0) is None
    return os.path.exists(path) and _identity(path) is None


def check_writable(path: StrPath) -> None:
    """Raise the OSError that writing `path` would, so that it comes before long work and not after."""
    target = Path(os.path.realpath(path))
    name = os.fspath(path)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)
    descriptor = _descriptor(path)
    if descriptor is not None:
        with naming(name):
            os.write(descriptor, b"")
        return
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", name)
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    if not is_stream(path):
        try:
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise type(error)(error.errno, f"Its folder takes no new file ({error.strerror})", name) from None


def _identity(file: StrPath | int) -> tuple[int, int] | None:
    """Return what all names and descriptors of one regular file have in common, and None for anything else."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def check_outputs(outputs: Iterable[StrPath], inputs: Iterable[StrPath] = ()) -> None:
    """Refuse an output that cannot be written, or that is an input or another output. "-" is a standard stream."""
    sources = {_identity(0 if os.fspath(path) == "-" else path) for path in inputs} - {None}
    printed = {_identity(1), _identity(2)} - {None}
    targets = set()
    for output in (os.fspath(path) for path in outputs):
        if _identity(1 if output == "-" else output) in sources:
            name = "standard output" if output == "-" else output
            raise ValueError(f"{name} is an input too; give the output another name")
        if output == "-":
            continue
        check_writable(output)
        if is_stream(output):
            continue
        if _identity(output) in printed:
            raise ValueError(f"{output} takes what the command prints too; give the output another name")
        if os.path.realpath(output) in targets:
            raise ValueError(f"{output} is named for two outputs")
        targets.add(os.path.realpath(output))


@contextlib.contextmanager
def _appending(descriptor: int) -> Iterator[Path]:
    """To open a redirected /dev/stdout anew would empty the file behind it."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "draft")
        with open(Path(folder, "draft"), "rb") as draft, open(descriptor, "wb", closefd=False) as file:
            shutil.copyfileobj(draft, file)


@contextlib.contextmanager
def _renaming(path: StrPath) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")
    try:
        yield draft
        with open(draft, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename is not None and ".draft" in os.fsdecode(error.filename):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a draft path, whose content becomes that of `path` if the block succeeds. A stream is only added to."""
    check_writable(path)
    descriptor = _descriptor(path)
    route: contextlib.AbstractContextManager[Path]
    if descriptor is not None and _identity(descriptor):
        route = _appending(descriptor)
    elif is_stream(path):
        route = contextlib.nullcontext(Path(path))
    else:
        route = _renaming(path)
    with naming(path), route as draft:
        yield draft
