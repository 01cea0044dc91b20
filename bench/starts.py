"""Time first runs and later ones. If a commit is named, it takes turns with this checkout."""

import argparse
import compileall
import contextlib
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
    with contextlib.ExitStack() as stack:
        places = [(tree, Path(stack.enter_context(tempfile.TemporaryDirectory()))) for tree in trees]
        for _, folder in places:
            (folder / "sent.txt").write_text("hello\n")
        return [[_seconds(tree, commands, folder) for tree, folder in places] for _ in range(1 + WARM_RUNS)]


def _print_row(name: str, runs: list[list[float]]) -> None:
    """Each run has this checkout's time, and then that of any other commit."""
    cells = [f"{statistics.median(times):.1f} s" for times in zip(*runs, strict=True)]
    ratios = [ours / other for ours, *others in runs for other in others]
    if ratios:
        cells += [f"{statistics.median(ratios):.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}"]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", help="to race against")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        trees = [ROOT]
        titles = ["job", "time"]
        if options.commit:
            trees.append(stack.enter_context(checked_out(options.commit)))
            titles += [options.commit, "ratio", "range"]
        for tree in trees:
            compileall.compile_dir(tree / "mcrim_fast", quiet=1)  # as pip does
        print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
        for name, commands in JOBS.items():
            rounds = [_round(trees, commands) for _ in range(options.rounds)]
            _print_row(f"first {name}", [runs[0] for runs in rounds])
            _print_row("later runs", [run for runs in rounds for run in runs[1:]])


if __name__ == "__main__":
    main()
