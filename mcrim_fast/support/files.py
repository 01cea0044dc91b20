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
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from mcrim_fast.support import standard_streams

StrPath = str | os.PathLike[str]
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/\d+(/task/\d+)?/fd")
# A device, a URL (also after `Path` has made its two slashes one), or a bare host and port.
_ADDRESS = re.compile(r"(soapy|audio|rtl_tcp|zmq):|[a-z][\w+.-]+:/|[a-z\d.-]{2,}:\d{4,5}\Z", re.IGNORECASE)
_MAX_LINKS = 40
_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')  # in a file's name
_LOCKED_ON_WINDOWS = (5, 32)  # ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION
_LOCK_PATIENCE_S = 1.0  # outlasts a virus scanner's look at a new file, and does not hold Ctrl-C up for long
_LOCK_POLL_S = 0.02


class LockedError(PermissionError):
    """Windows replaces no file that a program has open. `spare` holds what was to take its place."""

    spare: Path


def _refuse_folder(path: StrPath) -> None:
    """Windows would say only that permission is denied."""
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))


def is_address(path: StrPath) -> bool:
    """Tell whether a name looks like that of a device or a server, and is no file."""
    return bool(_ADDRESS.match(os.fspath(path))) and not os.path.isfile(path)


def refuse_address(path: StrPath) -> None:
    if is_address(path):
        raise ValueError(f"{os.fspath(path)} is an address, and this output must be a file")


def check_readable(path: StrPath) -> None:
    """Raise the OSError that reading `path` would. A named pipe is left alone, since opening it takes its writer."""
    _refuse_folder(path)
    is_named_pipe = os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode)
    if not is_named_pipe:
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
            yield standard_streams.binary_input()
    else:
        _refuse_folder(path)
        with naming(path), open(path, "rb") as file:
            yield file


@contextlib.contextmanager
def standard_output() -> Iterator[None]:
    """Give the errors of writing to standard output their name, and the same type on every system."""
    with naming("standard output"), standard_streams.writing_output():
        yield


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


def canonical(path: StrPath) -> str:
    """Return one spelling for all the names of a file, which need not exist. Windows ignores the letters' case."""
    return os.path.normcase(os.path.realpath(path))


def _draft_name() -> str:
    """We name drafts ourselves: on Windows, `tempfile` tries without end in a folder that refuses it."""
    return f".{secrets.token_hex(6)}.draft"


def _check_stream(name: str) -> None:
    descriptor = _descriptor(name)
    if descriptor is not None:
        with naming(name):
            os.write(descriptor, b"")
    elif sys.platform != "win32":  # where `access` knows only the read-only mark of files
        _check_access(name)


def _check_access(name: str) -> None:
    if not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)


def check_writable(path: StrPath) -> None:
    """Raise the OSError that writing `path` would, so that it comes before long work and not after."""
    name = os.fspath(path)
    refuse_address(name)
    _refuse_folder(name)
    if is_stream(name):
        _check_stream(name)
        return
    if sys.platform == "win32" and _FORBIDDEN_ON_WINDOWS.search(os.path.basename(os.path.abspath(name))):
        raise OSError(errno.EINVAL, 'Windows allows no control character and none of <>:"|?* in a name', name)
    target = Path(os.path.realpath(name))
    _refuse_folder(target)  # "" and "missing/.." turn out to be one only now
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", name)
    if os.path.exists(name):
        _check_access(name)
    probe = target.with_name(_draft_name())
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(error.errno, f"Its folder takes no new file ({error.strerror})", name) from None
    finally:
        _remove(probe)


def _remove(draft: Path) -> None:
    """A draft that cannot be removed must not hide the outcome of the work."""
    with contextlib.suppress(OSError):
        draft.unlink()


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
        if canonical(output) in targets:
            raise ValueError(f"{output} is named for two outputs")
        targets.add(canonical(output))


@contextlib.contextmanager
def _appending(descriptor: int) -> Iterator[Path]:
    """To open a redirected /dev/stdout anew would empty the file behind it."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "draft")
        with open(Path(folder, "draft"), "rb") as draft, open(descriptor, "wb", closefd=False) as file:
            shutil.copyfileobj(draft, file)


def _rename_unless_locked(draft: Path, target: Path) -> bool:
    deadline_s = time.monotonic() + _LOCK_PATIENCE_S
    while True:
        try:
            os.replace(draft, target)
            return True
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _LOCKED_ON_WINDOWS:
                raise
        if time.monotonic() >= deadline_s:
            return False
        time.sleep(_LOCK_POLL_S)


def _keep_spare(draft: Path, target: Path, name: str) -> LockedError:
    """Keep the draft beside its locked target, and return the error that says so."""
    spare = target.with_stem(f"{target.stem}-{secrets.token_hex(3)}")
    os.rename(draft, spare)
    cause = f"It cannot be replaced, as when another program has it open; what was to go there is in {spare}"
    error = LockedError(errno.EACCES, cause, name)
    error.spare = spare
    return error


@contextlib.contextmanager
def _renaming(path: StrPath) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(_draft_name() + target.suffix)
    try:
        yield draft
        with open(draft, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        if not _rename_unless_locked(draft, target):
            raise _keep_spare(draft, target, os.fspath(path))
    except OSError as error:
        if error.filename is not None and ".draft" in os.fsdecode(error.filename):
            error.filename = os.fspath(path)
        raise
    finally:
        _remove(draft)


@contextlib.contextmanager
def folder_beside(path: Path) -> Iterator[Path]:
    """Yield a new folder on the disk that holds `path`, and then remove it with its content."""
    folder = path.with_name(_draft_name())
    try:
        folder.mkdir(0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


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
