"""IQ recordings: raw samples, SigMF and WAV, read and written in blocks. A path of "-" is a pipe.

>>> import numpy as np, tempfile
>>> with tempfile.TemporaryDirectory() as folder:
...     write(f"{folder}/tone.sigmf-meta", [np.full(1000, 0.5j)], sample_rate=1e6)
...     recording = read(f"{folder}/tone.sigmf-meta")
...     recording.sample_rate, sum(block.size for block in recording.blocks())
(1000000.0, 1000)
"""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from mcrim_fast import checks
from mcrim_fast.files import StrPath
from mcrim_fast.recordings import raw, sigmf_files, wav
from mcrim_fast.recordings.recording import Recording, checked_blocks, checked_rate

__all__ = ["Recording", "read", "write"]


def read(path: StrPath, format: str | None = None) -> Recording:
    """Open a recording by its ending. A `format` ("cf32", "cs16", "cs8" or "cu8") reads any file as raw samples.

    Raises OSError for a file that cannot be opened, and ValueError for one that cannot be understood.
    """
    name = os.fspath(path)
    if format is None and wav.is_named(name):
        return wav.read(name)
    if format is None and (sigmf_name := sigmf_files.find(name)):
        return sigmf_files.read(sigmf_name)
    return raw.read(name, format)


def write(
    path: StrPath,
    blocks: Iterable[ArrayLike],
    sample_rate: float,
    format: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> None:
    """Write 1-D blocks of samples; the file appears whole or not at all. Integer formats clip at ±1, with a warning.

    The ending picks the container. `format` picks the sample type: by default the ending's, or "cf32".
    `settings` are JSON values that SigMF keeps, as `mcrim:` fields.
    """
    name, rate, samples = os.fspath(path), checked_rate("sample_rate", sample_rate), checked_blocks(blocks)
    format = format_for(name, format)
    if wav.is_named(name):
        wav.write(name, samples, rate, format)
    elif sigmf_files.is_named(name):
        sigmf_files.write(name, samples, rate, format, settings or {})
    else:
        raw.write(name, samples, format)


def format_for(name: str, format: str | None) -> str:
    """The sample type that `write` would use."""
    if wav.is_named(name) or sigmf_files.is_named(name):
        return checks.choice("format", "cf32" if format is None else format, tuple(raw.FORMATS))
    return raw.format_of(name, format)
