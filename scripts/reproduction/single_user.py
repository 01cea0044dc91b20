"""Error rates of one link."""

import math
from typing import Any

import numpy as np

from mcrim_fast import Curve, Modem, Nakagami, analysis
from mcrim_fast.baselines import FSCSSIM, GCSS
from mcrim_fast.support import plots
from reproduction.claims import Claim, Estimate, claim, needed, overtakes, statement
from reproduction.run import READ_AT, Run, rows_of


def _paper(sf: int, rates: int, tones: int) -> Modem:
    return Modem(sf, rates, tones, detector="peak")


def _gain(curve: Curve, over: Curve) -> Estimate:
    return needed(READ_AT, over).minus(needed(READ_AT, curve))


def _schemes(sf: int) -> dict[str, Any]:
    return {
        "MCR-IM, P = 4, L = 2": _paper(sf, 4, 2),
        "MCR-IM, P = 12, L = 2": _paper(sf, 12, 2),
        "MCR-IM, P = 4, L = 4": _paper(sf, 4, 4),
        "FSCSS-IM, L = 2": FSCSSIM(sf, 2),
        "FSCSS-IM, L = 4": FSCSSIM(sf, 4),
        "GCSS, L = 2": GCSS(sf, 2),
        "GCSS, L = 4": GCSS(sf, 4),
    }


def theory(run: Run) -> list[Claim]:
    figure, rows, curves = plots.figure(height=8.5), [], {}
    for axes, (m, levels) in zip(figure.subplots(2), [(1, range(0, 51, 5)), (3, range(0, 23, 2))], strict=True):
        for number, shape in enumerate([(7, 2, 4), (7, 4, 4), (7, 4, 2), (8, 4, 4)]):
            modem, style, label = _paper(*shape), plots.style(number), "sf {}, P = {}, L = {}".format(*shape)
            curve = curves[m, shape] = run.faded(modem, levels, m, 40_000)
            simplified, hypergeometric = (
                analysis.closed_form_ber(modem, levels, Nakagami(m), form=form, symbols=8 if run.quick else 100)
                for form in ("simplified", "hypergeometric")
            )
            seen = curve.ber > 0
            axes.semilogy(curve.ebn0_db[seen], curve.ber[seen], label=label, **style | {"linestyle": ""})
            axes.semilogy(levels, simplified, linewidth=1, **style | {"marker": ""})
            for row, *forms in zip(rows_of(curve, m=m, scheme=label), simplified, hypergeometric, strict=True):
                rows.append({**row, "simplified": forms[0], "hypergeometric": forms[1]})
        axes.set(
            xlabel="$E_b/N_0$ (dB)",
            ylabel="BER",
            title=f"Nakagami fading, m = {m}: simulated points, closed-form lines",
        )
        plots.legend(axes)
    run.save("theory", figure, rows)
    ratios = [row["simplified"] / row["ber"] for row in rows]
    base, worst = curves[1, (7, 4, 4)], max(ratios, key=lambda ratio: abs(ratio - 1))
    loss = _gain(curves[1, (7, 2, 4)], base)
    return [
        claim("closed form over simulated BER", "1.0", Estimate(worst), text=f"{min(ratios):.2f} to {max(ratios):.2f}"),
        statement("loss from P = 2 to 4 (sf 7, L = 4, m = 1)", "under 0.5 dB", loss.text(" dB"), loss.value < 0.5),
        claim("gain from L = 4 to 2 (sf 7, P = 4, m = 1), about", "2", _gain(curves[1, (7, 4, 2)], base), " dB"),
        claim("gain from sf 7 to 8 (P = L = 4, m = 1), about", "1", _gain(curves[1, (8, 4, 4)], base), " dB"),
    ]


def baselines(run: Run) -> list[Claim]:
    figure, rows, claims = plots.figure(10, 8.5), [], []
    for (axes, enlarged), sf in zip(figure.subplots(2, 2, width_ratios=[3, 2]), (10, 7), strict=True):
        schemes, curves = _schemes(sf), {}
        del schemes["GCSS, L = 2"]
        for label, scheme in schemes.items():
            curves[label] = run.faded(scheme, range(0, 21, 2), 3, 20_000)
            curves[label].plot(axes, label=f"{label} ({scheme.bits_per_symbol} bits)")
            curves[label].plot(enlarged)
            rows += rows_of(curves[label], sf=sf, scheme=label)
        axes.set_title(f"sf {sf}, Nakagami fading, m = 3")
        enlarged.set(xlim=(9.8, 14.2), ylim=(READ_AT / 3, READ_AT * 3), title="enlarged, where gains are read")
        gains = [
            ("P = 4, L = 2", "FSCSS-IM, L = 2", "0.4"),
            ("P = 12, L = 2", "FSCSS-IM, L = 2", "0.6"),
            ("P = 4, L = 4", "FSCSS-IM, L = 4", "0.2"),
        ]
        for ours, other, paper in [*(gains if sf == 10 else []), ("P = 12, L = 2", "GCSS, L = 4", "0.2")]:
            claims.append(
                claim(
                    f"gain of {ours} over {other}, sf {sf}",
                    paper,
                    _gain(curves[f"MCR-IM, {ours}"], curves[other]),
                    " dB",
                )
            )
        pair = "MCR-IM, P = 12, L = 2", "GCSS, L = 4"
        claims.append(
            claim(f"P = 12, L = 2 overtakes GCSS, L = 4, sf {sf}", "6.5", overtakes(*map(curves.get, pair)), " dB")
        )
        bits = [schemes[label].bits_per_symbol for label in pair]
        claims.append(statement(f"bits of those two, sf {sf}", "equal", "{} and {}".format(*bits), bits[0] == bits[1]))
    run.save("baselines", figure, rows)
    return claims


def efficiency(run: Run) -> list[Claim]:
    ber, figure, rows = 1e-2 if run.quick else READ_AT, plots.figure(height=5.5), []
    axes, found = figure.subplots(), {}
    for number, label in enumerate(_schemes(7)):
        for sf in range(6, 13):
            scheme = _schemes(sf)[label]
            level, share = (
                run.needed_in_awgn(scheme, ber),
                float(analysis.spectral_efficiency(scheme.bits_per_symbol, sf, ber)),
            )
            found[label, sf] = level.value, share
            if not math.isnan(level.value):
                rows.append(
                    {
                        "scheme": label,
                        "sf": sf,
                        "ber": ber,
                        "ebn0_db": level.value,
                        "margin_db": level.margin,
                        "efficiency": share,
                    }
                )
        x, margins, y = (
            [row[key] for row in rows if row["scheme"] == label] for key in ("ebn0_db", "margin_db", "efficiency")
        )
        axes.errorbar(x, y, xerr=margins, label=label, elinewidth=0.7, **plots.style(number))
    axes.set(yscale="log", xlabel=f"$E_b/N_0$ needed for BER {ber:g} (dB)", ylabel="spectral efficiency (bit/s/Hz)")
    axes.set_title("AWGN; each line runs from sf 6 (top) to sf 12")
    plots.legend(axes)
    run.save("efficiency", figure, rows)
    pairs = [(found["MCR-IM, P = 4, L = 2", sf], found["FSCSS-IM, L = 2", sf]) for sf in range(6, 13)]
    better = sum(ours[0] < theirs[0] and ours[1] > theirs[1] for ours, theirs in pairs)
    return [claim("of sf 6 to 12, where P = 4, L = 2 beats FSCSS-IM in Eb/N0 and efficiency", "7", Estimate(better))]


def detectors(run: Run) -> list[Claim]:
    figure, rows = plots.figure(), []
    axes = figure.subplots()
    for tones, detector, last in [(2, "peak", 7.5), (2, "glrt", 6), (4, "peak", 10), (4, "glrt", 7)]:
        curve = run.curve(Modem(7, 4, tones, detector=detector), np.arange(0, last + 0.1, 0.5), None, 400, 2 * 10**7)
        curve.plot(axes, label=f'L = {tones}, "{detector}"')
        rows += rows_of(curve, tones=tones, detector=detector)
    axes.set_title("sf 7, P = 4, AWGN")
    run.save("detectors", figure, rows)
    return []
