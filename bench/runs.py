"""Reading a run that pytest-benchmark saved."""

import json
from pathlib import Path
from typing import Any, NamedTuple


class Result(NamedTuple):
    seconds: float
    facts: dict[str, Any]

    @property
    def speedups(self) -> dict[str, float]:
        """Each peer's time over ours; the baseline comes first."""
        return {name: seconds / self.seconds for name, seconds in self.facts["peers"].items()}


def read(path: Path) -> tuple[dict[str, Any], dict[str, Result]]:
    """The machine's description, and the results by name."""
    try:
        run = json.loads(path.read_bytes())
        results = {
            entry["name"].removeprefix("test_"): Result(entry["stats"]["min"], entry["extra_info"])
            for entry in run["benchmarks"]
        }
        return run["machine_info"], results
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SystemExit(f"{path} is no saved benchmark run: {error!r}") from None
