"""The result of a sweep."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from mcrim_fast import channel
from mcrim_fast.simulation import importance, storage, table
from mcrim_fast.support import checks, files, plots
from mcrim_fast.support.arrays import Doubles
from mcrim_fast.support.pickling import Pickled
from mcrim_fast.support.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CSV_VERSION = 1
Value = TypeVar("Value", bound=np.generic)


class _Column(Generic[Value]):
    """The attribute that gathers one field of `rows` into an array."""

    def __init__(self, dtype: type[Value]) -> None:
        self._dtype = dtype

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, curve: None, owner: type) -> Self: ...
    @overload
    def __get__(self, curve: "Curve", owner: type) -> NDArray[Value]: ...
    def __get__(self, curve: "Curve | None", owner: type) -> Self | NDArray[Value]:
        if curve is None:
            return self
        return np.array([row[self._name] for row in curve.rows()], self._dtype)


class Curve(Pickled):
    """Error rates from `simulate` or `Curve.load`. Each attribute is an array with an entry for each point.

    ber, ser, fer: bit, symbol and frame error rates; `_low` and `_high` bound their 95% intervals.
        A point without errors has rate 0, and all that it says is in `_high`.
    symbols, frames, bit_errors, symbol_errors, frame_errors: counts over all users, unweighted.
    stopped_by: "errors", "symbols", "time", or "unfinished".

    `print(curve)` shows the points as a table, and so does a notebook.
    """

    ebn0_db = _Column(np.float64)
    snr_db = _Column(np.float64)
    seconds = _Column(np.float64)
    ber = _Column(np.float64)
    ber_low = _Column(np.float64)
    ber_high = _Column(np.float64)
    ser = _Column(np.float64)
    ser_low = _Column(np.float64)
    ser_high = _Column(np.float64)
    fer = _Column(np.float64)
    fer_low = _Column(np.float64)
    fer_high = _Column(np.float64)
    bit_errors = _Column(np.int64)
    symbol_errors = _Column(np.int64)
    frame_errors = _Column(np.int64)
    symbols = _Column(np.int64)
    frames = _Column(np.int64)
    stopped_by = _Column(np.str_)

    def __init__(
        self, configuration: storage.Configuration | dict[str, Any], points: Sequence[storage.Point] = ()
    ) -> None:
        if isinstance(configuration, dict):  # a pickle has the document that `save` writes, with its version
            configuration, points = storage.parse(configuration)
        self._configuration = configuration
        self._points = tuple(points)

    def _arguments(self) -> dict[str, Any]:
        return {"configuration": storage.document(self._configuration, self._points)}

    @property
    def configuration(self) -> dict[str, Any]:
        """Everything that the counts depend on."""
        return self._configuration.as_stored()

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        return f"<Curve of {printable(str(self._configuration.scheme))}, {len(self)} points>"

    def __str__(self) -> str:
        return table.as_text(self._caption(), table.CURVE_COLUMNS, self.rows())

    def _repr_html_(self) -> str:
        return table.as_html(self._caption(), table.CURVE_COLUMNS, self.rows())

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """IPython's consoles show no HTML."""
        printer.text(str(self))

    def _caption(self) -> str:
        """Name the scheme, and what its signal went through."""
        setup = self._configuration
        effects = [setup.channel] if setup.channel else []
        if setup.nakagami_m is not None:
            effects.append(f"Nakagami fading of m = {setup.nakagami_m:g}")
        if setup.rician_k is not None:
            effects.append(f"Rician fading of k = {setup.rician_k:g}")
        return printable(f"{setup.scheme} in {' and '.join(effects) or 'AWGN'}")

    def rows(self) -> list[dict[str, Any]]:
        """A dict of all attributes for each point, as `pandas.DataFrame` takes them."""
        pairs = zip(self._configuration.ebn0_db, self._points, strict=False)  # a sweep may be unfinished
        return [self._row(ebn0_db, point) for ebn0_db, point in pairs]

    def _row(self, ebn0_db: float, point: storage.Point) -> dict[str, Any]:
        setup = self._configuration
        row: dict[str, Any] = {"ebn0_db": ebn0_db, "snr_db": round(channel.snr_from_ebn0(setup, ebn0_db), 10)}
        max_weight = 1.0
        min_failures = 0.0
        if setup.tilted_fading:
            max_weight = importance.MAX_WEIGHT**2
        elif setup.importance:
            max_weight = importance.MAX_WEIGHT
            min_failures = importance.min_failures(setup.nakagami_m, setup.rician_k)
        for rate, kind, count in zip(("ber", "ser", "fer"), ("bit", "symbol", "frame"), point.tally, strict=True):
            low, high = count.interval(max_weight, min_failures)
            row |= {rate: count.rate, f"{rate}_low": low, f"{rate}_high": high, f"{kind}_errors": count.errors}
        frames = point.tally.frames.units * setup.users
        row["symbols"] = frames * setup.frame_symbols
        row["frames"] = frames
        row["seconds"] = point.seconds
        row["stopped_by"] = point.stopped_by
        return row

    def throughput(self, bandwidth: float = 125e3) -> Doubles:
        """Correct bits a second, of all users together, at `bandwidth` chips a second."""
        setup = self._configuration
        symbol_rate = checks.bandwidth(bandwidth) / setup.samples_per_symbol
        correct_share = np.where(self.frames > 0, 1 - self.ber, 0.0)
        return setup.users * setup.bits_per_symbol * symbol_rate * correct_share

    def save(self, path: files.StrPath) -> None:
        """Write JSON, which `load` opens; or, to a name that ends in .csv, a table for other programs."""
        with files.replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            rows = self.rows()
            if Path(path).suffix.lower() != ".csv":
                document = storage.document(self._configuration, self._points)
                file.write(json.dumps({**document, "rows": rows}, indent=1) + "\n")
            elif rows:
                writer = csv.DictWriter(file, [*rows[0], "version"], lineterminator="\n")
                writer.writeheader()
                writer.writerows({**row, "version": _CSV_VERSION} for row in rows)

    @classmethod
    def load(cls, path: files.StrPath) -> "Curve":
        """Open a saved curve or a checkpoint. A damaged file is a ValueError."""
        if Path(path).suffix.lower() == ".csv":
            raise ValueError(f"a curve loads from JSON, as a CSV table lacks its configuration; got {path}")
        return cls(*storage.read(path))

    def plot(
        self, axes: "Axes | None" = None, *, rate: str = "ber", axis: str = "ebn0_db", label: str | None = None
    ) -> "Axes":
        """Draw "ber", "ser" or "fer" with its intervals against "ebn0_db" or "snr_db"; returns the axes.

        Points without errors are left out. `curve.plot().figure.savefig(path)` writes a file.
        """
        rate = checks.choice("rate", rate, ("ber", "ser", "fer"))
        axis = checks.choice("axis", axis, ("ebn0_db", "snr_db"))
        axes = plots.figure().subplots() if axes is None else axes
        seen = sorted(
            (row[axis], row[rate], row[f"{rate}_low"], row[f"{rate}_high"]) for row in self.rows() if row[rate]
        )
        x, y, low, high = np.reshape(seen, (-1, 4)).T
        style = plots.style(len(axes.containers))
        axes.errorbar(x, y, [y - low, high - y], label=label, capsize=2, elinewidth=0.7, **style)
        if not seen and len(axes.containers) == 1:
            axes.set_ylim(1e-9, 1)
        xlabel = "$E_b/N_0$ (dB)" if axis == "ebn0_db" else "SNR per chip (dB)"
        axes.set(yscale="log", xlabel=xlabel, ylabel=rate.upper())
        plots.legend(axes)
        return axes
