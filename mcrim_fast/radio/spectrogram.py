"""A picture of a stream of any length, with its packets marked."""

import array
from typing import TYPE_CHECKING, Any

import numpy as np

from mcrim_fast.kernels.frontend.conditioning import MAX_MAGNITUDE
from mcrim_fast.radio.receiver import Packet
from mcrim_fast.support import plots
from mcrim_fast.support.arrays import Doubles, Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 2048  # when they are full, neighbours merge
_MANY_BOXES = 500  # more are drawn as pixels, also in a PDF
_BINS_PER_BANDWIDTH = 32
_MAX_BINS = 2048
_DYNAMIC_RANGE_DB = 60


def _draw_boxes(axes: "Axes", spans: Doubles, heights: Doubles, **look: Any) -> None:
    """All boxes are one artist, since one for each takes 10 ms. Both arrays have rows of (from, to)."""
    from matplotlib.collections import PolyCollection

    corners = np.stack(np.broadcast_arrays(spans[:, [0, 1, 1, 0]], heights[:, [0, 0, 1, 1]]), axis=-1)
    axes.add_collection(PolyCollection(corners, rasterized=len(corners) > _MANY_BOXES, **look))  # type: ignore[arg-type]
    axes.autoscale_view()


class Spectrogram:
    def __init__(self, sample_rate: float, bandwidth: float, conjugate: bool) -> None:
        self._rate = sample_rate
        self._bandwidth = bandwidth
        self._conjugate = conjugate
        bins = 2 ** round(np.log2(_BINS_PER_BANDWIDTH * sample_rate / bandwidth))
        self._window = np.hanning(min(bins, _MAX_BINS))
        self._sums = np.zeros((_COLUMNS, self._window.size))
        self._counts = np.zeros(_COLUMNS)
        self._waiting = np.empty(0, np.complex64)
        self._spectra = 0
        self._spectra_per_column = 1
        self._marks = array.array("d")  # five numbers for each packet

    def add(self, packet: Packet) -> None:
        end_s = packet.time_s + packet.duration_s
        carrier_hz = packet.offset_hz + packet.cfo_hz
        self._marks.extend((packet.time_s, end_s, carrier_hz, packet.user, packet.crc_ok))

    def feed(self, samples: Samples) -> None:
        samples = np.concatenate([self._waiting, samples.conj() if self._conjugate else samples])
        count = samples.size // self._window.size
        rows, self._waiting = np.split(samples, [count * self._window.size])
        with np.errstate(all="ignore"):
            rows = np.where(np.abs(rows) <= MAX_MAGNITUDE, rows, 0).reshape(count, self._window.size)
        while self._spectra + count > _COLUMNS * self._spectra_per_column:
            for kept in (self._sums, self._counts):
                kept[: _COLUMNS // 2] = kept[::2] + kept[1::2]
                kept[_COLUMNS // 2 :] = 0
            self._spectra_per_column *= 2
        column_of_row = (self._spectra + np.arange(count)) // self._spectra_per_column
        columns, starts, sizes = np.unique(column_of_row, return_index=True, return_counts=True)
        if count:
            self._sums[columns] += np.add.reduceat(np.abs(np.fft.fft(rows * self._window)) ** 2, starts)
            self._counts[columns] += sizes
        self._spectra += count

    def figure(self) -> "Figure":
        """Each packet is a box in the spectrogram, and a bar in its user's row below."""
        figure = plots.figure(height=5.2)
        above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        columns = max(-(-self._spectra // self._spectra_per_column), 1)
        powers = self._sums[:columns] / np.maximum(self._counts[:columns, None], 1) / self._window.sum() ** 2
        decibels = 10 * np.log10(np.fft.fftshift(powers, axes=1).T + 1e-30)
        top = np.percentile(decibels, 99.9)
        floor = max(np.percentile(decibels, 10), top - _DYNAMIC_RANGE_DB)
        duration_s = columns * self._spectra_per_column * self._window.size / self._rate
        edge_khz = self._rate / 2e3
        extent = 0, duration_s, -edge_khz, edge_khz
        image = above.imshow(decibels, "Greys", aspect="auto", origin="lower", extent=extent, vmin=floor, vmax=top + 5)
        figure.colorbar(image, ax=above, label="power, dBFS")
        self._draw_packets(above, below)
        above.set(ylabel="frequency, kHz", xlim=(0, duration_s), ylim=(-edge_khz, edge_khz))
        return figure

    def _draw_packets(self, above: "Axes", below: "Axes") -> None:
        starts_s, ends_s, carriers_hz, users, crcs_ok = np.reshape(self._marks, (-1, 5)).T
        times = np.column_stack([starts_s, ends_s])
        bands_khz = (carriers_hz[:, None] + [-self._bandwidth / 2, self._bandwidth / 2]) / 1e3
        for user, crc_ok in np.unique(np.column_stack([users, crcs_ok]), axis=0).astype(int).tolist():
            among = (users == user) & (crcs_ok == crc_ok)
            colour = f"C{user % 10}"
            dashes = "-" if crc_ok else ":"
            _draw_boxes(above, times[among], bands_khz[among], facecolor="none", edgecolor=colour, linestyle=dashes)
            fill = {"facecolor": colour} if crc_ok else {"facecolor": "none", "hatch": "xxx"}
            edge = "black" if len(times) < _MANY_BOXES else colour  # or the edges would hide all else
            _draw_boxes(below, times[among], user + np.array([[-0.35, 0.35]]), edgecolor=edge, linewidth=0.5, **fill)
        rows = np.unique(users).astype(int).tolist()
        below.set(xlabel="time, s (hatched: bad CRC)", ylabel="user", yticks=rows[:: len(rows) // 9 + 1])
