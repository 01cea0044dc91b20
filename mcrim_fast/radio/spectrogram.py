"""A picture of a stream of any length, with its packets marked."""

import array
from typing import TYPE_CHECKING, Any

import numpy as np

from mcrim_fast.kernels.frontend.conditioning import LOUDEST
from mcrim_fast.radio.receiver import Packet
from mcrim_fast.support import plots
from mcrim_fast.support.arrays import Doubles, Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 2048  # when they are full, neighbours merge
_MANY = 500  # boxes; more are drawn as pixels, also in a PDF


def _draw_boxes(axes: "Axes", spans: Doubles, heights: Doubles, **look: Any) -> None:
    """One artist for all, since one for each takes 10 ms. Both arrays have rows of (from, to)."""
    from matplotlib.collections import PolyCollection

    corners = np.stack(np.broadcast_arrays(spans[:, [0, 1, 1, 0]], heights[:, [0, 0, 1, 1]]), axis=-1)
    axes.add_collection(PolyCollection(corners, rasterized=len(corners) > _MANY, **look))  # type: ignore[arg-type]
    axes.autoscale_view()


class Spectrogram:
    def __init__(self, sample_rate: float, bandwidth: float, conjugate: bool) -> None:
        self._rate = sample_rate
        self._bandwidth = bandwidth
        self._conjugate = conjugate
        self._window = np.hanning(min(2 ** round(np.log2(32 * sample_rate / bandwidth)), 2048))
        self._sums = np.zeros((_COLUMNS, self._window.size))
        self._counts = np.zeros(_COLUMNS)
        self._waiting = np.empty(0, np.complex64)
        self._done, self._each = 0, 1  # spectra so far, and in each column
        self._marks = array.array("d")

    def add(self, packet: Packet) -> None:
        self._marks.extend(
            (
                packet.time_s,
                packet.time_s + packet.duration_s,
                packet.offset_hz + packet.cfo_hz,
                packet.user,
                packet.crc_ok,
            )
        )

    def feed(self, samples: Samples) -> None:
        samples = np.concatenate([self._waiting, samples.conj() if self._conjugate else samples])
        count = samples.size // self._window.size
        rows, self._waiting = np.split(samples, [count * self._window.size])
        with np.errstate(all="ignore"):
            rows = np.where(np.abs(rows) <= LOUDEST, rows, 0).reshape(count, self._window.size)
        while self._done + count > _COLUMNS * self._each:
            for kept in (self._sums, self._counts):
                kept[: _COLUMNS // 2] = kept[::2] + kept[1::2]
                kept[_COLUMNS // 2 :] = 0
            self._each *= 2
        columns, starts, sizes = np.unique((self._done + np.arange(count)) // self._each, True, return_counts=True)
        if count:
            self._sums[columns] += np.add.reduceat(np.abs(np.fft.fft(rows * self._window)) ** 2, starts)
            self._counts[columns] += sizes
        self._done += count

    def figure(self) -> "Figure":
        """Each packet is a box in the spectrogram, and a bar in its user's row below."""
        used = max(-(-self._done // self._each), 1)
        figure = plots.figure(height=5.2)
        powers = self._sums[:used] / np.maximum(self._counts[:used, None], 1) / self._window.sum() ** 2
        decibels = 10 * np.log10(np.fft.fftshift(powers, axes=1).T + 1e-30)
        top = np.percentile(decibels, 99.9)
        above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        extent = 0, used * self._each * self._window.size / self._rate, -self._rate / 2e3, self._rate / 2e3
        floor = max(np.percentile(decibels, 10), top - 60)
        image = above.imshow(decibels, "Greys", aspect="auto", origin="lower", extent=extent, vmin=floor, vmax=top + 5)
        figure.colorbar(image, ax=above, label="power, dBFS")
        marks = np.reshape(self._marks, (-1, 5))
        times = marks[:, :2]
        frequencies = (marks[:, 2:3] + [-self._bandwidth / 2, self._bandwidth / 2]) / 1e3
        users = np.unique(marks[:, 3]).astype(int).tolist()
        for user, crc_ok in np.unique(marks[:, 3:], axis=0).astype(int).tolist():
            among = (marks[:, 3] == user) & (marks[:, 4] == crc_ok)
            colour = f"C{user % 10}"
            look: dict[str, Any] = {"facecolor": "none", "edgecolor": colour, "linestyle": "-" if crc_ok else ":"}
            _draw_boxes(above, times[among], frequencies[among], **look)
            look = {"facecolor": colour} if crc_ok else {"facecolor": "none", "hatch": "xxx"}
            edge = "black" if len(marks) < _MANY else colour  # or the edges would hide all else
            _draw_boxes(below, times[among], user + np.array([[-0.35, 0.35]]), edgecolor=edge, linewidth=0.5, **look)
        above.set(ylabel="frequency, kHz", xlim=extent[:2], ylim=extent[2:])
        below.set(xlabel="time, s (hatched: bad CRC)", ylabel="user", yticks=users[:: len(users) // 9 + 1])
        return figure
