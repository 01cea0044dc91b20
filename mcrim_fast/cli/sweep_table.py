"""A sweep as it grows: a line for each finished point, and on a terminal the running one with a progress bar."""

import sys
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from mcrim_fast.cli.output import Printer
from mcrim_fast.simulation import Curve, table
from mcrim_fast.support.arrays import Doubles
from mcrim_fast.support.standard_streams import is_terminal

_THROUGHPUT = table.Column("kbit/s", 7, lambda row: f"{row['throughput'] / 1e3:.2f}")
_THEORY = table.Column("theory", 9, lambda row: f"{row['theory_ber']:.2e}")


class SweepTable:
    def __init__(self, axis: str, bandwidth: float, theory: Doubles | None, printer: Printer | None) -> None:
        level = table.EBN0 if axis == "ebn0_db" else table.SNR
        predicted = [] if theory is None else [_THEORY]
        self._columns = [level, *table.ERROR_RATES, _THROUGHPUT, table.SYMBOLS, *predicted, table.STOP]
        self._bandwidth = bandwidth
        self._theory = theory
        self._printer = printer
        self._printed = 0
        self._live = Live(console=Console(stderr=True), transient=True, redirect_stdout=is_terminal(sys.stdout))
        self.curve: Curve | None = None

    def __enter__(self) -> None:
        if is_terminal(sys.stderr):
            self._live.start()

    def __exit__(self, *_: object) -> None:
        if self._live.is_started:
            self._live.stop()
        self._print(self.rows_of(self.curve))

    def rows_of(self, curve: Curve | None) -> list[dict[str, Any]]:
        if not curve:
            return []
        rows = curve.rows()
        for number, (row, throughput) in enumerate(zip(rows, curve.throughput(self._bandwidth), strict=True)):
            row["throughput"] = throughput
            if self._theory is not None:
                row["theory_ber"] = self._theory[number]
        return rows

    def show(self, curve: Curve) -> None:
        self.curve = curve
        rows = self.rows_of(curve)
        finished = [row for row in rows if row["stopped_by"] != "unfinished"]
        self._print(finished)
        if rows and self._live.is_started:
            setup = curve.configuration
            running = rows[len(finished) :]
            done = len(finished) + sum(self._share_done(row, setup) for row in running)
            bar = ProgressBar(len(setup["ebn0_db"]), done, width=78)
            lines = [Text(table.line(self._columns, row), no_wrap=True) for row in running]
            self._live.update(Group(*lines, bar))

    @staticmethod
    def _share_done(row: dict[str, Any], setup: dict[str, Any]) -> float:
        """A running point is as far along as the nearest of its stop rules."""
        shares = [row["symbols"] / setup["max_symbols"]]
        if not setup["importance"]:
            errors = row["symbol_errors"] if setup["unit"] == "symbol" else row["frame_errors"]
            shares.append(errors / setup["min_errors"])
        if setup["max_seconds"]:
            shares.append(row["seconds"] / setup["max_seconds"])
        return float(min(max(shares), 0.99))

    def _print(self, rows: list[dict[str, Any]]) -> None:
        if self._printer is None:
            return
        for row in rows[self._printed :]:
            if not self._printed:
                self._printer(table.titles(self._columns))
            self._printer(table.line(self._columns, row))
            self._printed += 1
