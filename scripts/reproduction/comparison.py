"""MCR-IM beside the other chirp modulations: what each needs and gives, and how it fares off the paper's channel."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mcrim_fast import Modem, Multipath, Offsets, analysis, baselines
from mcrim_fast.support import plots
from reproduction.claims import Claim, needed
from reproduction.run import READ_AT, Row, Run, rows_of


class Entry(NamedTuple):
    make: Callable[[int], Any]  # from the spreading factor
    rates: int = 1  # chirps that its receiver undoes


def _ours(rates: int, tones: int, detector: str) -> tuple[str, Entry]:
    name = f"MCR-IM, P = {rates}, L = {tones}, {detector}"
    return name, Entry(lambda sf: Modem(sf, rates, tones, detector=detector), rates)


SCHEMES = {
    "LoRa": Entry(baselines.LoRa),
    "Zadoff-Chu": Entry(baselines.ZadoffChu),
    "FlipLoRa model, alone": Entry(lambda sf: baselines.FlipLoRaModel(sf).modems[0], 2),
    "ICS": Entry(baselines.ICSLoRa, 2),
    "SSK": Entry(baselines.SSKLoRa, 2),
    "DCRK, 4 rates": Entry(baselines.DCRKLoRa, 4),
    "PSK, 4 phases": Entry(baselines.PSKLoRa),
    "dual orthogonal": Entry(baselines.DOLoRa),
    "FSCSS-IM, L = 2": Entry(baselines.FSCSSIM),
    "IQ": Entry(baselines.IQLoRa),
    "TDM": Entry(baselines.TDMLoRa, 2),
    "layered, 2 layers": Entry(baselines.LayeredCSS, 2),
    "OrthoRa model, P_frame = 2, alone": Entry(lambda sf: baselines.OrthoRaModel(sf, streams=2).modems[0], 2),
    "GCSS, L = 4": Entry(lambda sf: baselines.GCSS(sf, 4)),
    "FSCSS-IM, L = 4": Entry(lambda sf: baselines.FSCSSIM(sf, 4)),
    "layered, 4 layers": Entry(lambda sf: baselines.LayeredCSS(sf, 4), 4),
    **dict(_ours(*shape, detector) for shape in [(4, 2), (12, 2), (4, 4)] for detector in ("peak", "glrt")),
}


def _measured(run: Run, name: str, sf: int, ber: float) -> dict[str, Any]:
    scheme = SCHEMES[name].make(sf)
    awgn = run.needed_in_awgn(scheme, ber, 2000)
    rayleigh = needed(ber, run.faded(scheme, np.arange(22, 37, 2) - 10 * math.log10(ber / READ_AT), 1, 20_000))
    return {
        "scheme": name,
        "sf": sf,
        "ber": ber,
        "bits": scheme.bits_per_symbol,
        "efficiency": scheme.bits_per_symbol / scheme.samples_per_symbol,
        "papr_db": analysis.papr_db(getattr(scheme, "slopes", [scheme])[0]),
        "needs_gains": int(getattr(scheme, "needs_gains", False)),
        "awgn_db": awgn.value,
        "awgn_margin_db": awgn.margin,
        "rayleigh_db": rayleigh.value,
        "rayleigh_margin_db": rayleigh.margin,
    }


def _draw_schemes(rows: list[Row]) -> Figure:
    """Each scheme has a line of its own, with its name beside it. Those that carry the most bits are at the top."""
    sfs = sorted({row["sf"] for row in rows})
    ranked = sorted((row for row in rows if row["sf"] == sfs[0]), key=lambda row: row["bits"])
    heights = {row["scheme"]: height for height, row in enumerate(ranked)}
    energy = f"$E_b/N_0$ for BER {rows[0]['ber']:g} (dB)"
    panels = [
        ("bits", "bits a symbol", "more is better"),
        ("awgn_db", energy, "AWGN: less is better"),
        ("rayleigh_db", energy, "Rayleigh: less is better"),
    ]
    figure = plots.figure(10, 7)
    for axes, (key, label, title) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        for number, sf in enumerate(sfs):
            points = np.array([(row[key], heights[row["scheme"]]) for row in rows if row["sf"] == sf])
            look = plots.style(number) | {"linestyle": "", "markersize": 7, "fillstyle": "none" if number else "full"}
            axes.plot(*points.T, label=f"sf {sf}", **look)
        for name, height in heights.items():
            if name.startswith("MCR-IM"):
                axes.axhspan(height - 0.5, height + 0.5, color="0.9", linewidth=0, zorder=0)
        axes.set(xlabel=label, title=title, ylim=(-0.5, len(heights) - 0.5))
        axes.grid(True, alpha=0.4)
    names = [row["scheme"] + ", given the gain" * row["needs_gains"] for row in ranked]
    figure.axes[0].set_yticks(range(len(names)), names)
    plots.legend_below(figure, len(sfs))
    return figure


def schemes(run: Run) -> list[Claim]:
    ber, sfs = (1e-2, [7]) if run.quick else (READ_AT, [7, 10])
    rows = [_measured(run, name, sf, ber) for sf in sfs for name in SCHEMES]
    run.save("schemes", _draw_schemes(rows), rows)
    return []


def channels(run: Run) -> list[Claim]:
    """Each panel has its title, what is varied, those values, and the Eb/N0 and channel for one of them."""
    panels: list[tuple[str, str, Any, Callable[[float], tuple[float, Any]]]] = [
        ("ETU at 125 kHz, 40 Hz", "$E_b/N_0$ (dB)", range(10, 41, 5), lambda x: (x, Multipath("ETU", 40))),
        ("ETU at 500 kHz, 40 Hz", "$E_b/N_0$ (dB)", range(10, 41, 5), lambda x: (x, Multipath("ETU", 40, 500e3))),
        (
            "an echo 10 dB down, both fading, 30 dB",
            "the echo's delay (chips)",
            [0, 0.1, 0.25, 0.5, 0.75, 1, 2],
            lambda x: (30, Multipath(delays_s=[0, x / 125e3], gains_db=[0, -10])),
        ),
        ("flat fading, 30 dB", "Doppler (Hz)", [0, 50, 100, 200, 300, 400, 500], lambda x: (30, Multipath("flat", x))),
        ("AWGN, 5.5 dB", "carrier offset (Hz); a bin is about 970 Hz", range(0, 451, 75), lambda x: (5.5, Offsets(x))),
        ("AWGN, 5.5 dB", "timing error (chips)", np.arange(7) * 0.075, lambda x: (5.5, Offsets(0, x))),
    ]
    names = ["LoRa", "MCR-IM, P = 4, L = 2, peak", "MCR-IM, P = 4, L = 2, glrt", "MCR-IM, P = 4, L = 4, glrt"]
    figure, rows = plots.figure(9, 10), []
    for axes, (title, varied, values, setting) in zip(figure.subplots(3, 2).flat, panels, strict=True):
        for number, name in enumerate(names):
            found = []
            for value in map(float, values):
                level, channel = setting(value)
                curve = run.curve(SCHEMES[name].make(7), [level], None, 1000, 5 * 10**6, channel=channel)
                found += rows_of(curve, scheme=name, channel=repr(channel), x=value)
            x, y, low, high = ([row[key] for row in found if row["ber"]] for key in ("x", "ber", "ber_low", "ber_high"))
            errors = np.abs(np.subtract([low, high], y))
            axes.errorbar(x, y, errors, label=name, elinewidth=0.7, **plots.style(number))
            rows += found
        axes.set(yscale="log", xlabel=varied, ylabel="BER", title=title)
        axes.grid(True, alpha=0.3)
    plots.legend_below(figure, 2)
    run.save("channels", figure, rows)
    return []
