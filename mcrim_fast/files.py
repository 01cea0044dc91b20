"""Writing a file so that readers see the old one or the whole new one, never a part."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

StrPath = str | os.PathLike[str]


def check_writable(path: StrPath) -> None:
    """Raise the OSError that writing `path` would, so that it comes before long work and not after."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", os.fspath(path))
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a draft path with the same ending, which becomes `path` if the block succeeds."""
    check_writable(path)
    if os.path.exists(path) and not os.path.isfile(path):
        yield Path(path)  # a device or a named pipe must be written to, not replaced
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")
    try:
        yield draft
        with open(draft, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
