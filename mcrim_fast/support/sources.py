"""Telling whether the package's own source has changed."""

import contextlib
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).parent.parent


def digest(*folders: str) -> bytes:
    """Hash the Python files in these folders of the package and below them, as they are on the disk now."""
    total = hashlib.sha256()
    for folder in folders:
        for path in sorted((PACKAGE / folder).rglob("*.py")):
            with contextlib.suppress(OSError):  # an upgrade is removing it, or it is an editor's dangling link
                total.update(path.relative_to(PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return total.digest()
