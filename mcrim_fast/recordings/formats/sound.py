"""Sound files that libsndfile decodes. Two channels are I and Q, with I on the left, and one holds real samples."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import BLOCK_SAMPLES, Content
from mcrim_fast.recordings.source import Source
from mcrim_fast.support.arrays import Samples

_UNKNOWN_LENGTH = 2**62  # libsndfile then gives about as many samples as it can count
_WEAKLY_MARKED = ("MP3", "MPC2K", "HTK")  # raw samples can pass for these: one file of weak noise in 50 for MP3


def check_channels(channels: int) -> None:
    if channels not in (1, 2):
        raise ValueError(f"it must have two channels, I and Q, or one of real samples; got {channels} channels")


@functools.cache
def sound_file() -> Any:
    import soundfile

    class SoundFile(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """Else each read ends in a seek, which fails in a FLAC whose encoder did not know its length."""
            return False

        def __del__(self) -> None:
            """`with` closes it. After Ctrl-C within that, closing it again would free its memory twice."""

    return SoundFile


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[Any]:
    """libsndfile gets a descriptor of its own: it may close a lent one, and Ctrl-C is lost in a file's callbacks."""
    import soundfile

    descriptor = os.dup(source.on_disk().fileno())
    os.lseek(descriptor, 0, os.SEEK_SET)
    try:
        with sound_file()(descriptor) as sound:
            yield sound
    except soundfile.LibsndfileError as error:
        raise ValueError(f"it is damaged or is no sound file: {error.error_string}") from None


def is_named(name: str) -> bool:
    import soundfile

    return PurePath(name).suffix[1:].upper() in soundfile.available_formats()


def is_known(source: Source) -> bool:
    """Ask libsndfile about a file that we do not know. A stream may never end, so only its name is asked about."""
    if is_named(source.name):
        return True
    if source.size is not None:
        with contextlib.suppress(ValueError), _opened(source) as sound:
            return sound.format not in _WEAKLY_MARKED
    return False


def read(source: Source, overrides: Overrides) -> Content:
    overrides.ignore_format(source.label)
    sound = source.stack.enter_context(_opened(source))
    check_channels(sound.channels)
    is_real = sound.channels == 1
    has_length = sound.frames < _UNKNOWN_LENGTH and sound.format != "MP3"  # whose length may be an estimate

    def blocks() -> Iterator[Samples]:
        count = 0
        while True:
            floats = sound.read(BLOCK_SAMPLES, "float32")
            if not floats.size:
                break
            count += len(floats)
            yield floats.astype(np.complex64) if is_real else floats.view(np.complex64)[:, 0]
        if has_length and count < sound.frames:
            raise ValueError(f"its header promises {sound.frames:,} samples, and {count:,} follow")

    dtype = raw.FORMATS["rf32"] if is_real else None
    return Content(blocks(), dtype, overrides.rate("its sample rate", sound.samplerate))
