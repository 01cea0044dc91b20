"""Compare two saved runs, and fail if a benchmark lost ground against its baseline."""

import argparse
from pathlib import Path

import runs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("before", type=Path)
    parser.add_argument("after", type=Path)
    parser.add_argument(
        "--tolerance", type=float, default=0.25, help="the share of its ratio that a benchmark may lose"
    )
    arguments = parser.parse_args()
    before, after = runs.read(arguments.before)[1], runs.read(arguments.after)[1]
    names = [name for name in after if name in before]
    if not names:
        raise SystemExit("the runs have no benchmark in common")
    regressions = 0
    for name in names:
        baseline, now = next(iter(after[name].speedups.items()))
        then = before[name].speedups[baseline]
        regressed = now < then * (1 - arguments.tolerance)
        regressions += regressed
        print(f"{name:44} {then:8.2f} -> {now:8.2f} times {baseline}{'  REGRESSION' * regressed}")
    print(f"{regressions} regressions in {len(names)} benchmarks; {len(before) - len(names)} were not run again")
    return 1 if regressions else 0


if __name__ == "__main__":
    raise SystemExit(main())
