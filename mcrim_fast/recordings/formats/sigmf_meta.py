"""SigMF metadata: the fields that we read, checked, and those that we write. docs/sigmf-extension.md has ours."""

import contextlib
import datetime
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast import __version__
from mcrim_fast.recordings.formats import raw
from mcrim_fast.recordings.overrides import Overrides
from mcrim_fast.recordings.recording import Capture, checked_center, iso_time, plausible_time
from mcrim_fast.support import checks
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ
from mcrim_fast.support.text import decoded

VERSION = 1
MAX_METADATA_BYTES = 1 << 25
MAX_METADATA_VALUES = 1_000_000  # once parsed, each takes up to 250 bytes
_MAX_BYTES = 2**63 - 1


class Layout(NamedTuple):
    dtype: np.dtype[Any]
    sample_rate: float | None
    settings: dict[str, Any]
    dataset: str | None  # the name of a non-conforming data file
    gaps: list[tuple[int, int]]  # before this sample lie this many bytes of something else
    trailing_bytes: int
    captures: list[Capture]
    annotations: list[dict[str, Any]]
    sha512: str | None  # of the whole data file

    def spans(self, size: float) -> list[tuple[int, float]]:
        """Return the (first byte, bytes) of each run of samples in a data file of this size."""
        if self.trailing_bytes + sum(skipped for _, skipped in self.gaps) > size:
            raise ValueError(f"it declares more header and trailing bytes than the {size} that its data file has")
        spans = []
        position = 0
        sample = 0
        end = size - self.trailing_bytes
        for next_sample, skipped in self.gaps:
            length = (next_sample - sample) * raw.sample_bytes(self.dtype)
            spans.append((position, min(length, end - position)))
            position += length + skipped
            sample = next_sample
        spans.append((position, end - position))
        return [(first, length) for first, length in spans if length > 0]


class About(NamedTuple):
    """What is written of a recording."""

    sample_rate: float
    format: str
    settings: Mapping[str, Any]
    captures: Sequence[Capture]
    annotations: Sequence[Mapping[str, Any]]


def _dtype(fields: Mapping[str, Any], overrides: Overrides, label: str) -> np.dtype[Any]:
    """Two real channels are I and Q: the sigmf package describes a WAV so."""
    from sigmf.sigmffile import dtype_info

    datatype = fields.get("core:datatype")
    is_known = isinstance(datatype, str) and re.fullmatch(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?", datatype)
    is_real = isinstance(datatype, str) and datatype.startswith("r")
    max_channels = 2 if is_real else 1
    channels = checks.count("core:num_channels", fields.get("core:num_channels", 1), 1, max_channels, "one antenna")
    if not is_known:
        rule = "must be one that SigMF defines, such as cf32_le"
        return overrides.dtype(label, None, f"core:datatype {rule}; got {checks.shown(datatype)}")
    number = dtype_info(datatype)["component_dtype"]
    return overrides.dtype(label, raw.real(number) if is_real and channels == 1 else number)


def _count(section: Mapping[str, Any], field: str) -> int:
    return checks.count(field, section.get(field, 0), 0, _MAX_BYTES)


def _sections(captures: Any, offset: int) -> tuple[list[tuple[int, dict[str, Any]]], int]:
    """Return the captures in order, each after its sample in the data file, and the first sample's number."""
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise ValueError(f"captures must be a list of objects; got {checks.shown(captures)}")
    starts = [_count(capture, "core:sample_start") for capture in captures]
    # The specification counts from the data file's start in one place, and from core:offset in another.
    first = offset if min(starts, default=0) >= offset else 0
    sections = [(start - first, capture) for start, capture in zip(starts, captures, strict=True)]
    return sorted(sections, key=lambda section: section[0]), first


def _captures(sections: list[tuple[int, dict[str, Any]]], offset: int, rate: float) -> list[Capture]:
    """A value that cannot be read says nothing, since the samples are good without it.

    core:global_index counts the samples that the recorder lost too, so a jump in it moves the time.
    """
    captures = {0: Capture()}
    missed = offset  # how far the global index is ahead of the file's samples
    time_of_index_0 = None
    for start, fields in sections:
        center = time = None
        with contextlib.suppress(ValueError, TypeError):
            center = checked_center("core:frequency", fields.get("core:frequency")) or None  # 0 stands for baseband
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            moment = datetime.datetime.fromisoformat(fields.get("core:datetime", ""))
            time = plausible_time(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())
        missed_before = missed
        with contextlib.suppress(ValueError, TypeError):
            missed = checks.count("core:global_index", fields.get("core:global_index"), 0, _MAX_BYTES) - start
        if time is not None:
            time_of_index_0 = time - (start + missed) / rate
        elif time_of_index_0 is not None and missed > missed_before:
            time = plausible_time(time_of_index_0 + (start + missed) / rate)
        captures[start] = Capture(start, center, time)
    return list(captures.values())


def _gaps(sections: list[tuple[int, dict[str, Any]]]) -> list[tuple[int, int]]:
    key = "core:header_bytes"
    return [(start, _count(fields, key)) for start, fields in sections if fields.get(key)]


def _annotations(given: Any, first: int) -> list[dict[str, Any]]:
    """Those that have no place in the data file are left out."""
    if not isinstance(given, list):
        return []
    annotations = []
    for item in given:
        start = item.get("core:sample_start") if isinstance(item, dict) else None
        if type(start) is int and 0 <= start - first < _MAX_BYTES:
            annotations.append({**item, "core:sample_start": start - first})
    return annotations


def _check_extensions(declared: Any) -> None:
    """SigMF forbids reading a recording without an extension that it requires. Before 1.0 they came as one object."""
    required = []
    if isinstance(declared, dict):
        required = [name for name, version in declared.items() if version != "optional"]
    elif isinstance(declared, list):
        required = [item.get("name") for item in declared if isinstance(item, dict) and not item.get("optional", True)]
    lacking = [name for name in required if name not in ("core", "mcrim")]
    if lacking:
        raise ValueError(f"it requires the SigMF extension {checks.shown(lacking[0])}, which this release lacks")


def _number(spelling: str) -> float:
    value = float(spelling)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def check_size(content: bytes) -> None:
    if len(content) > MAX_METADATA_BYTES:
        raise ValueError(f"its metadata is larger than {MAX_METADATA_BYTES >> 20} MiB")
    if sum(map(content.count, (b",", b"[", b"{"))) > MAX_METADATA_VALUES:  # one of these comes before each value
        raise ValueError(f"its metadata has more than {MAX_METADATA_VALUES:,} values")


def parse(content: bytes, overrides: Overrides, label: str) -> Layout:
    """Other fields are not checked, since real recorders break the schema in harmless ways."""
    check_size(content)
    try:
        document = json.loads(decoded(content), parse_float=_number)  # some writers spell 7 as 7.0
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its metadata is not whole JSON: {error}") from None
    fields = document.get("global") if isinstance(document, dict) else None
    if not isinstance(fields, dict):
        raise ValueError('its metadata lacks "global"')
    dtype = _dtype(fields, overrides, label)
    _check_extensions(fields.get("core:extensions"))
    settings = {name.removeprefix("mcrim:"): value for name, value in fields.items() if name.startswith("mcrim:")}
    if settings:
        version = settings.pop("version", None)
        if version != VERSION:
            raise ValueError(f"it has mcrim:version {checks.shown(version)}, and this release reads {VERSION}")
    dataset = fields.get("core:dataset")
    if dataset is not None and not (isinstance(dataset, str) and re.fullmatch(r"[^/\\\0]+", dataset)):
        raise ValueError(f"core:dataset must name a file in the same folder; got {checks.shown(dataset)}")
    stored_rate = fields.get("core:sample_rate")
    rate = overrides.sample_rate if stored_rate is None else overrides.rate("core:sample_rate", stored_rate)
    sha512 = fields.get("core:sha512")
    sections, offset = _sections(document.get("captures", []), _count(fields, "core:offset"))
    return Layout(
        dtype=dtype,
        sample_rate=rate,
        settings=settings,
        dataset=dataset,
        gaps=_gaps(sections),
        trailing_bytes=_count(fields, "core:trailing_bytes"),
        captures=_captures(sections, offset, rate or DEFAULT_SAMPLE_RATE_HZ),
        annotations=_annotations(document.get("annotations"), offset),
        sha512=sha512.lower() if sha512 and isinstance(sha512, str) else None,
    )


def text(about: About, sha512: str) -> str:
    import sigmf

    foreign = {key.partition(":")[0] for annotation in about.annotations for key in annotation if ":" in key}
    extensions = {"mcrim": f"{VERSION}.0.0", **dict.fromkeys(sorted(foreign - {"core", "mcrim"}), "0.0.0")}
    fields = {
        "core:datatype": raw.datatype_of(raw.FORMATS[about.format]),
        "core:sample_rate": about.sample_rate,
        "core:sha512": sha512,
        "core:recorder": f"mcrim_fast {__version__}",
        "core:extensions": [{"name": name, "version": number, "optional": True} for name, number in extensions.items()],
        **{f"mcrim:{name}": value for name, value in {**about.settings, "version": VERSION}.items()},
    }
    document = json.loads(sigmf.SigMFFile(global_info=fields).dumps())
    captures = (
        {"core:sample_start": one.sample, "core:frequency": one.center_hz, "core:datetime": iso_time(one.time)}
        for one in about.captures
    )
    document["captures"] = [{key: value for key, value in one.items() if value is not None} for one in captures]
    document["annotations"] = sorted(about.annotations, key=lambda annotation: annotation["core:sample_start"])
    return f"{json.dumps(document, indent=4)}\n"
