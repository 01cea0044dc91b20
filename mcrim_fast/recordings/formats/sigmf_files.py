"""SigMF recordings: a pair of files, in a folder or in an archive."""

import contextlib
import functools
import hashlib
import math
import os
import re
import tarfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

from mcrim_fast.recordings import containers
from mcrim_fast.recordings.formats import raw, sigmf_meta
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import Content
from mcrim_fast.recordings.source import COMPRESSED_ENDINGS, COMPRESSIONS, Source, uncompressed
from mcrim_fast.support import files
from mcrim_fast.support.arrays import AnyArray, Samples
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ
from mcrim_fast.support.sharing import Task

_ENDING = re.compile(r"\.sigmf(-meta|-data|\.zip)?\Z", re.IGNORECASE)
META = ".sigmf-meta"
DATA = ".sigmf-data"
_FORGIVING = Overrides(
    "cf32", sample_rate=DEFAULT_SAMPLE_RATE_HZ, is_format_for_raw=True
)  # of any field that an option can replace
Exists = Callable[[str], bool]


def is_named(name: str) -> bool:
    return bool(_ENDING.search(uncompressed(name)))


def find(name: str) -> str:
    """Return the file that a name stands for. The name may be a recording's bare stem."""
    if is_named(name) or name == "-" or os.path.isfile(name):
        return name
    endings = META, META.upper(), ".sigmf", ".SIGMF"
    return next((name + ending for ending in endings if os.path.isfile(name + ending)), name)


def is_pair(name: str) -> bool:
    return uncompressed(name).lower().endswith((META, DATA))


def sibling(name: str, ending: str, exists: Exists = lambda _: False) -> str:
    """Name one file of a pair, in the same letter case. The name is a compressed one if only that `exists`."""
    plain = uncompressed(name)
    if plain.lower().endswith(ending):
        return name
    stem = plain[: -len(ending)]
    is_upper = plain[-len(ending) :].isupper()
    plain = stem + (ending.upper() if is_upper else ending)
    endings = "", *COMPRESSED_ENDINGS, *map(str.upper, COMPRESSED_ENDINGS)
    return next(filter(exists, (plain + more for more in endings)), plain)


def _in_folder_of(name: str, other: str) -> str:
    """The separator stays as it is, since an archive's is "/" on Windows too."""
    return name.removesuffix(os.path.basename(name)) + other


def parts(name: str) -> list[str]:
    """List the files that make up a recording, whether or not they exist yet."""
    if not is_pair(name):
        return [name]
    names = [sibling(name, META, os.path.isfile), sibling(name, DATA, os.path.isfile)]
    with contextlib.suppress(OSError, ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        if os.path.isfile(names[0]):
            with open(names[0], "rb") as file:
                dataset = sigmf_meta.parse(file.read(sigmf_meta.MAX_METADATA_BYTES + 1), _FORGIVING, name).dataset
            if dataset:
                names.append(_in_folder_of(name, dataset))
    return names


def _unpacked(source: Source) -> Source:
    kind = containers.kind_of(source.peek(containers.HEAD_BYTES))
    return source.unpacked(kind) if kind in COMPRESSIONS else source


class _Checksum:
    """Computes SHA-512 on a helper thread, since it can take as long as decoding the samples."""

    def __init__(self) -> None:
        self._digest = hashlib.sha512()
        self._hashing = Task[None](lambda: None)

    def update(self, piece: bytes) -> None:
        self._hashing.result()
        self._hashing = Task(functools.partial(self._digest.update, piece))
        self._hashing.offer(threads=2)

    def hexdigest(self) -> str:
        self._hashing.result()
        return self._digest.hexdigest()


def read(name: str, open_file: Callable[[str], Source], exists: Exists, overrides: Overrides) -> Content:
    """`name` is that of either file."""
    meta = _unpacked(open_file(sibling(name, META, exists)))
    layout = sigmf_meta.parse(meta.read(sigmf_meta.MAX_METADATA_BYTES + 1), overrides, name)
    data_name = _in_folder_of(name, layout.dataset) if layout.dataset else sibling(name, DATA, exists)
    data = _unpacked(open_file(data_name))
    if layout.trailing_bytes and data.size is None:
        data.on_disk()
    spans = layout.spans(math.inf if data.size is None else data.size)
    if spans and spans[0][0] == 0:
        containers.check_bare(data, insisted=False)

    def blocks() -> Iterator[Samples]:
        checksum = _Checksum()
        if layout.sha512:
            data.on_read = checksum.update
        for first, size in spans:
            data.skip(first - data.position)
            yield from raw.next_blocks(data, layout.dtype, size)
        data.skip(math.inf)  # for our checksum, and that of any compression
        if layout.sha512 and layout.sha512 != checksum.hexdigest():
            cause = "it was damaged, cut short or changed"
            warnings.warn(f"{data.label} does not match its core:sha512: {cause}", stacklevel=1)

    return Content(blocks(), layout.dtype, layout.sample_rate, layout.captures, layout.settings, layout.annotations)


def _write_samples(file: IO[bytes], blocks: Iterable[AnyArray], format: str) -> str:
    digest = hashlib.sha512()
    for values in raw.encoded(blocks, raw.FORMATS[format]):
        file.write(values.data)
        digest.update(values.data)
    return digest.hexdigest()


def _anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid = 0
    member.gid = 0
    member.uname = ""
    member.gname = ""
    member.mode = 0o755 if member.isdir() else 0o644
    return member


def write(name: str, blocks: Iterable[AnyArray], about: sigmf_meta.About) -> None:
    if name.lower().endswith((META, DATA)):
        sigmf_meta.check_size(sigmf_meta.text(about, hashlib.sha512().hexdigest()).encode())  # or it could not be read
        with files.replacing(sibling(name, META)) as meta, files.replacing(sibling(name, DATA)) as data:
            with open(data, "wb") as file:
                sha512 = _write_samples(file, blocks, about.format)
            meta.write_text(sigmf_meta.text(about, sha512), "utf-8")
    elif name.lower().endswith(".sigmf"):
        stem = Path(name).stem
        with files.replacing(name) as draft, files.folder_beside(draft) as folder:
            write(os.path.join(folder, stem + META), blocks, about)
            with tarfile.open(draft, "w", format=tarfile.PAX_FORMAT) as archive:
                archive.add(folder, stem, filter=_anonymous)
    else:
        raise ValueError(f"{name}: compressed recordings are read but not written; end the name with .sigmf")
