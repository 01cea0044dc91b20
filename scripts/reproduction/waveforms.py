"""Figures that need no error counts."""

import numpy as np

from mcrim_fast import Modem, Nakagami, analysis, channel
from mcrim_fast.baselines import GCSS
from mcrim_fast.support import plots
from reproduction.claims import Claim, Estimate, claim
from reproduction.run import Run


def spectrum(run: Run) -> list[Claim]:
    modem, sent = Modem(7, 4, 4, detector="peak"), [79, 210, 420, 483]
    y = np.abs(modem.spectrum(channel.apply(modem, modem.synthesize([sent]), 10, fading=Nakagami(3), seed=0))).ravel()
    figure = plots.figure(height=3.6)
    axes = figure.subplots()
    axes.vlines(range(y.size), 0, y, linewidth=0.7, label="all bins")
    axes.plot(sent, y[sent], "ko", fillstyle="none", label="sent")
    axes.set(
        xticks=range(0, 513, 128), xlabel="index s (128 bins for each chirp rate, 1 to 4)", ylabel=r"|Y| ($\sqrt{E_s}$)"
    )
    axes.set(ylim=(0, None), title="One symbol: sf 7, P = 4, L = 4, $E_b/N_0$ = 10 dB, m = 3")
    plots.legend(axes)
    run.save(
        "spectrum",
        figure,
        [{"index": s, "magnitude": float(value), "sent": int(s in sent)} for s, value in enumerate(y)],
    )
    return []


def bits(run: Run) -> list[Claim]:
    counts = {
        f"MCR-IM, P = {rates}" if rates > 1 else "FSCSS-IM": {
            tones: analysis.bits_per_symbol(7, rates, tones) for tones in range(1, 9)
        }
        for rates in (8, 4, 2, 1)
    }
    counts["GCSS"] = {groups: GCSS(7, groups).bits_per_symbol for groups in (1, 2, 4, 8)}
    figure = plots.figure()
    axes = figure.subplots()
    for number, (label, by_tones) in enumerate(counts.items()):
        axes.plot(list(by_tones), list(by_tones.values()), label=label, **plots.style(number))
    axes.set(xlabel="chirps sent at once, L", ylabel="bits per symbol", title="What a symbol carries at sf 7")
    plots.legend(axes)
    run.save(
        "bits",
        figure,
        [
            {"scheme": label, "tones": tones, "bits": count}
            for label in counts
            for tones, count in counts[label].items()
        ],
    )

    def more(rates: int, tones: int, other: str, paper: int) -> Claim:
        ours = Estimate(100 * (counts[f"MCR-IM, P = {rates}"][tones] / counts[other][tones] - 1))
        return claim(f"more bits at (7,{rates},{tones}) than {other}", str(paper), ours, "%")

    stated = {(7, 2, 4): 27, (7, 4, 4): 31, (7, 4, 2): 16}
    return [
        *(
            claim("bits at ({},{},{})".format(*shape), str(count), Estimate(analysis.bits_per_symbol(*shape)))
            for shape, count in stated.items()
        ),
        more(4, 4, "GCSS", 55),
        more(4, 4, "FSCSS-IM", 34),
        *(more(rates, 8, "FSCSS-IM", paper) for rates, paper in [(2, 20), (4, 40), (8, 60)]),
    ]


def lora_correlation(run: Run) -> list[Claim]:
    steps = range(1, 128)
    lora = [analysis.lora_correlation(7, step) for step in steps]
    ours = [float(analysis.zadoff_chu_correlation(7, 1, 1 + step)[0]) for step in steps]
    figure = plots.figure(height=3.8)
    axes = figure.subplots()
    axes.plot(steps, lora, "o-", markersize=3, linewidth=0.7, label="LoRa, 128 chips")
    axes.plot(steps, ours, "k--", label="Zadoff-Chu, 131 chips")
    axes.set(
        xlabel="difference of chirp rates, Δr",
        ylabel="|cross-correlation| (1 = equal)",
        ylim=(0, None),
        title="How much chirps of two rates overlap, at sf 7",
    )
    plots.legend(axes)
    run.save(
        "lora_correlation",
        figure,
        [{"rate_difference": a, "lora": b, "zadoff_chu": c} for a, b, c in zip(steps, lora, ours, strict=True)],
    )
    return [claim("Zadoff-Chu correlation across rates, times √N", "1.000", Estimate(max(ours) * 131**0.5))]


def cross_sf(run: Run) -> list[Claim]:
    rates = range(1, 17)
    worst = np.array([[analysis.cross_sf_correlation(8, high, 7, low).max() for high in rates] for low in rates])
    figure = plots.figure(6.5, 5)
    axes = figure.subplots()
    figure.colorbar(
        axes.pcolormesh(rates, rates, worst, cmap="Greys", vmin=0), label="largest |cross-correlation| (1 = equal)"
    )
    axes.set(
        xlabel="chirp rate at sf 8",
        ylabel="chirp rate at sf 7",
        xticks=rates,
        yticks=rates,
        title="Worst pair of tones, over all delays",
    )
    rows = [
        {"rate_at_sf_8": high, "rate_at_sf_7": low, "worst": worst[low - 1, high - 1]}
        for low in rates
        for high in rates
    ]
    run.save("cross_sf", figure, rows)
    rms = np.sqrt(np.mean(analysis.cross_sf_correlation(8, 2, 7, 1) ** 2))
    ours = f"rms {rms:.3f}, worst {worst.max():.2f}"
    return [claim("correlation of sf 8 with sf 7, near 1/√257", "0.062", Estimate(worst.max()), text=ours)]
