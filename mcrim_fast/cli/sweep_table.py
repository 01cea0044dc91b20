"""A sweep as it grows: a line for each finished point, and on a terminal the running one with a progress bar."""

import sys
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from mcrim_fast.cli.output import Printer
from mcrim_fast.simulation import Curve
from mcrim_fast.support.arrays import Doubles
from mcrim_fast.support.standard_streams import is_terminal

_LAYOUT = "{:>6} {:>9} {:>17} {:>8} {:>8} {:>7} {:>9} "


class SweepTable:
    def __init__(self, axis: str, bandwidth: float, theory: Doubles | None, printer: Printer | None) -> None:
        self._axis = axis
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
            self._live.update(Group(*(Text(self._line(row), no_wrap=True) for row in running), bar))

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

    def _titles(self) -> str:
        level = "Eb/N0" if self._axis == "ebn0_db" else "SNR"
        titles = _LAYOUT.format(level, "BER", "95% interval", "SER", "FER", "kbit/s", "symbols")
        theory = "" if self._theory is None else "   theory "
        return f"{titles}{theory}stop"

    def _line(self, row: dict[str, Any]) -> str:
        ber, ser, fer = (
            f"{row[rate]:.2e}" if row[rate] else f"<{row[rate + '_high']:.1e}" for rate in ("ber", "ser", "fer")
        )
        interval = f"{row['ber_low']:.1e}..{row['ber_high']:.1e}"
        cells = f"{row[self._axis]:.5g}", ber, interval, ser, fer, f"{row['throughput'] / 1e3:.2f}", row["symbols"]
        theory = "" if self._theory is None else f"{row['theory_ber']:9.2e} "
        return f"{_LAYOUT.format(*cells)}{theory}{row['stopped_by']}"

    def _print(self, rows: list[dict[str, Any]]) -> None:
        if self._printer is None:
            return
        for row in rows[self._printed :]:
            if not self._printed:
                self._printer(self._titles())
            self._printer(self._line(row))
            self._printed += 1
