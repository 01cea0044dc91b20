"""The file that holds a curve, finished or not: JSON with a version and a checksum. docs/simulation.md specifies it."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from mcrim_fast.simulation.tally import Count, Tally
from mcrim_fast.support import checks, files
from mcrim_fast.support.text import printable

FORMAT = "mcrim-curve"
VERSION = 4
_MAX_FILE_BYTES = 1 << 24
Record = TypeVar("Record")


class Configuration(NamedTuple):
    scheme: str
    users: int
    bits_per_symbol: int
    samples_per_symbol: int
    ebn0_db: list[float]
    nakagami_m: float | None
    fading_per: str | None
    frame_symbols: int
    unit: str
    block_frames: int
    importance: bool
    seed: str  # as text, since not every JSON reader keeps long integers
    min_errors: int
    max_symbols: int
    max_seconds: float | None
    probe: str | None = None  # since version 2: the fingerprint of a user's scheme or channel
    rician_k: float | None = None
    channel: str | None = None
    tilted_fading: bool | None = None  # since version 3: importance sampling tilts the fading and the noise together
    source: str | None = None  # since version 4: the digest of a user's code

    def as_stored(self) -> dict[str, Any]:
        """Return the fields as a dict, without the optional ones that are not in use."""
        fields = self._asdict().items()
        return {name: value for name, value in fields if value is not None or name not in self._field_defaults}


class Point(NamedTuple):
    blocks: int = 0
    seconds: float = 0.0
    stopped_by: str = "unfinished"
    tally: Tally = Tally()


def _checksum(configuration: Any, points: Any) -> str:
    """The sum covers the values and not their layout, so that an editor or another library may rewrite the file."""
    values = json.loads(json.dumps([configuration, points]), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def document(configuration: Configuration, points: Sequence[Point]) -> dict[str, Any]:
    settings = configuration.as_stored()
    counts = []
    for point in points:
        tally = {kind: count._asdict() for kind, count in point.tally._asdict().items()}
        counts.append({**point._asdict(), "tally": tally})
    return {
        "format": FORMAT,
        "version": VERSION,
        "configuration": settings,
        "points": counts,
        "checksum": _checksum(settings, counts),
    }


def _typed(name: str, value: Any, kind: Any) -> Any:
    """JSON has one type of number, so 7 may come back as 7.0, and 7.0 as 7."""
    if kind is int:
        return checks.count(name, value, 0, 1 << 63)
    if kind == list[float]:
        return [float(item) for item in value]
    if kind in (float, float | None) and value is not None:
        return float(value)
    return value


def _record(kind: type[Record], fields: Mapping[str, Any]) -> Record:
    types = kind.__annotations__
    return kind(**{name: _typed(name, value, types.get(name)) for name, value in fields.items()})


def parse(stored: Any) -> tuple[Configuration, list[Point]]:
    """Turn what `document` made back into its configuration and its points."""
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"')
    if stored["version"] not in range(1, VERSION + 1):
        version = checks.shown(stored["version"])
        raise ValueError(f"it has format version {version}, and this release reads up to {VERSION}")
    if stored["checksum"] != _checksum(stored["configuration"], stored["points"]):
        raise ValueError("its checksum does not match")
    points = []
    for point in stored["points"]:
        tally = Tally(**{kind: _record(Count, count) for kind, count in point["tally"].items()})
        points.append(_record(Point, {**point, "tally": tally}))
    return _record(Configuration, stored["configuration"]), points


def read(path: files.StrPath) -> tuple[Configuration, list[Point]]:
    with files.naming(path), open(path, "rb") as file:
        content = file.read(_MAX_FILE_BYTES + 1)
    try:
        if len(content) > _MAX_FILE_BYTES:
            raise ValueError(f"it is larger than {_MAX_FILE_BYTES >> 20} MiB")
        return parse(json.loads(content))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        causes = {KeyError: f"it lacks {error}", json.JSONDecodeError: f"it is not whole JSON: {error}"}
        cause = causes.get(type(error), error)
        raise ValueError(f"{os.fspath(path)} is damaged or is no curve: {printable(str(cause))}") from None
