"""A curve's points as a table, in plain text or in HTML. `print(curve)`, notebooks and `mcrim ber` share it."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

Row = Mapping[str, Any]


class Column(NamedTuple):
    title: str
    width: int  # in letters; it is fixed, since a command prints each line before it knows the next
    cell: Callable[[Row], str]


def _rate_or_bound(row: Row, rate: str) -> str:
    """A point without errors says only that its rate is under a bound."""
    return f"{row[rate]:.2e}" if row[rate] else f"<{row[rate + '_high']:.1e}"


EBN0 = Column("Eb/N0", 6, lambda row: f"{row['ebn0_db']:.5g}")
SNR = Column("SNR", 6, lambda row: f"{row['snr_db']:.5g}")
ERROR_RATES = (
    Column("BER", 9, lambda row: _rate_or_bound(row, "ber")),
    Column("95% interval", 17, lambda row: f"{row['ber_low']:.1e}..{row['ber_high']:.1e}"),
    Column("SER", 8, lambda row: _rate_or_bound(row, "ser")),
    Column("FER", 8, lambda row: _rate_or_bound(row, "fer")),
)
SYMBOLS = Column("symbols", 9, lambda row: str(row["symbols"]))
STOP = Column("stop", 0, lambda row: row["stopped_by"])

# A curve does not record which of the two levels was asked for, so its own table has both.
CURVE_COLUMNS = (
    Column("Eb/N0 dB", 8, lambda row: f"{row['ebn0_db']:z.2f}"),
    Column("SNR dB", 7, lambda row: f"{row['snr_db']:z.2f}"),
    *ERROR_RATES,
    SYMBOLS,
    STOP,
)


def titles(columns: Sequence[Column]) -> str:
    return " ".join(column.title.rjust(column.width) for column in columns)


def line(columns: Sequence[Column], row: Row) -> str:
    return " ".join(column.cell(row).rjust(column.width) for column in columns)


def as_text(caption: str, columns: Sequence[Column], rows: Sequence[Row]) -> str:
    return "\n".join([caption, titles(columns), *(line(columns, row) for row in rows)])


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def as_html(caption: str, columns: Sequence[Column], rows: Sequence[Row]) -> str:
    head = _html_row("th", [column.title for column in columns])
    body = "".join(_html_row("td", [column.cell(row) for column in columns]) for row in rows)
    # Notebooks typeset what stands between dollar signs, but not inside <code>.
    title = f"<caption><code>{html.escape(caption)}</code></caption>"
    return f"<table>{title}<thead>{head}</thead><tbody>{body}</tbody></table>"
