"""Matplotlib figures in one style, with no window and no global state. Matplotlib loads on first use."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcrim_fast.support import checks, files
from mcrim_fast.support.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "os^Dv<>pXh*"
_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]


def figure(width: float = 7.5, height: float = 4.6) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=110, layout="constrained")


def style(number: int) -> dict[str, Any]:
    """Return keywords for a line that can be told from the others without colour."""
    marker = _MARKERS[number % len(_MARKERS)]
    dashes = _DASHES[number % len(_DASHES)]
    return {"color": f"C{number % 10}", "marker": marker, "linestyle": dashes, "markersize": 5, "fillstyle": "none"}


def legend(axes: "Axes") -> None:
    """Draw the grid, and put the legend in the emptiest corner, where it takes no room from the plot."""
    axes.grid(True, alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        drawn = axes.legend(loc="best", handlelength=3, fontsize="small")
        drawn.set_in_layout(False)
        for label in drawn.get_texts():
            label.set(text=printable(label.get_text(), keep="\n"), parse_math=False)


def legend_below(drawn: "Figure", columns: int) -> None:
    """Draw one legend under all panels, which have the same lines."""
    entries = drawn.axes[0].get_legend_handles_labels()
    drawn.legend(*entries, loc="outside lower center", ncols=columns, frameon=False, handlelength=3, fontsize="small")


def check_path(path: files.StrPath) -> None:
    checks.choice("a plot's file ending", Path(path).suffix.lower(), (".png", ".pdf", ".svg", ".jpg", ".eps"))
    files.check_writable(path)


def save(drawn: Any, path: files.StrPath) -> None:
    check_path(path)
    with files.replacing(path) as draft:
        drawn.savefig(draft, format=Path(path).suffix.lower()[1:])
