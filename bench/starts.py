"""Time first runs and later ones, in turns with an earlier commit. Run it from the repository."""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from against import ROOT, checked_out

JOBS = {
    "`loopback`": ["loopback"],
    "`tx`, `channel` and `rx`": [
        "tx sent.txt sent.sigmf",
        "channel sent.sigmf heard.wav --delay 0.01 --cfo-hz 3000 --snr 0",
        "rx heard.wav --output heard.txt",
    ],
}
WARM_RUNS = 3  # after each cold one


def _seconds(tree: Path, commands: list[str], folder: Path) -> float:
    environment = {**os.environ, "PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    began = time.perf_counter()
    for command in commands:
        words = [sys.executable, "-m", "mcrim_fast", *command.split()]
        subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def _round(trees: list[Path], commands: list[str]) -> list[list[float]]:
    """Return the trees' times for a cold run, and then for each warm one."""
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        places = list(zip(trees, (Path(first), Path(second)), strict=True))
        for _, folder in places:
            (folder / "sent.txt").write_text("hello\n")
        return [[_seconds(tree, commands, folder) for tree, folder in places] for _ in range(1 + WARM_RUNS)]


def _print_row(name: str, pairs: list[list[float]]) -> None:
    then, now = (statistics.median(times) for times in zip(*pairs, strict=True))
    ratios = [ours / earlier for earlier, ours in pairs]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    print(f"| {name} | {now:.1f} s | {then:.1f} s | {statistics.median(ratios):.2f} | {spread} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="a5af7c8", help="by default the second release")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with checked_out(options.commit) as earlier:
        trees = [earlier, ROOT]
        for tree in trees:
            compileall.compile_dir(tree / "mcrim_fast", quiet=1)  # as pip does
        print(f"| job | now | {options.commit} | ratio | range |\n|---|---|---|---|---|")
        for name, commands in JOBS.items():
            rounds = [_round(trees, commands) for _ in range(options.rounds)]
            _print_row(f"first {name}", [pairs[0] for pairs in rounds])
            _print_row("later runs", [pair for pairs in rounds for pair in pairs[1:]])


if __name__ == "__main__":
    main()
