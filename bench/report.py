"""Write the tables and the plot of docs/performance.md, and the table of docs/comparison.md, from a saved run."""

import argparse
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import runs
from runs import Result
from workloads import SFS

from mcrim_fast.support import plots

DOCS = Path(__file__).resolve().parent.parent / "docs"
PEERS = ("SciPy", "ducc0", "pyFFTW")
_VECTORS = {16: "AVX-512", 8: "AVX2", 4: "128-bit vectors"}
Results = dict[str, Result]


def _table(*rows: Iterable[object]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    return "\n".join([lines[0], "|---" * (lines[0].count("|") - 1) + "|", *lines[1:]])


def _microseconds(result: Result) -> float:
    return 1e6 * result.seconds / result.facts["symbols"]


def _real_time(result: Result) -> float:
    facts = result.facts
    return (facts.get("signal_seconds") or facts["symbols"] * facts["length"] / 125e3) / result.seconds


def _by_sf(results: Results, avx2: Results | None) -> Iterator[list[object]]:
    def ratios(title: str, name: str, peer: str, source: Results = results, form: str = "{:.1f}") -> list[object]:
        values = [source[name.format(sf)].speedups[peer] for sf in SFS]
        return [title, *map(form.format, values), f"**{form.format(geometric_mean(values))}**"]

    vector = [results[f"detect[vector-{sf}]"] for sf in SFS]
    yield ["sf", *SFS, "geometric mean"]
    yield ["thousand symbols a second", *(f"{1e3 / _microseconds(result):,.0f}" for result in vector), ""]
    yield ["times real time", *(f"{_real_time(result):,.0f}" for result in vector), ""]
    for peer in PEERS:
        yield ratios(f"times {peer}", "detect[vector-{}]", peer)
    yield ratios("on noise alone: times SciPy", "detect_noise[{}]", "SciPy")
    yield ratios("two threads over one", "all_threads[vector-{}]", "one thread", form="{:.2f}")
    for peer in PEERS[:2] if avx2 else ():
        yield ratios(f"AVX2 only: times {peer}", "detect[vector-{}]", peer, avx2)
    yield ratios("FFTW engine: times SciPy", "detect[fftw-{}]", "SciPy")
    yield ratios("FFTW engine: two threads over one", "all_threads[fftw-{}]", "one thread", form="{:.2f}")


def _others(results: Results) -> Iterator[tuple[str, str]]:
    def times(name: str, peer: str) -> str:
        return f"{results[name].speedups[peer]:.1f} times {peer}"

    def cost(name: str, peer: str) -> str:
        return f"{1 / results[name].speedups[peer]:.2f} times the time of {peer}"

    def each(name: str) -> str:
        return f"{_microseconds(results[name]):.2f} µs a symbol"

    def live(name: str) -> str:
        return f"{_real_time(results[name]):,.0f} times real time"

    yield "call", "speed"
    yield "`demodulate` at 5 dB", f"{each('demodulate[7]')}, {live('demodulate[7]')}"
    yield "`modulate`", f"{each('modulate[7]')}, {cost('modulate[7]', 'filling a new array')}"
    for tones, level in itertools.product((2, 4), (5, 0)):
        yield (
            f'"glrt" at {level} dB, L = {tones}',
            f"{each(f'glrt[{level}-{tones}]')}, {cost(f'glrt[{level}-{tones}]', 'peak')}",
        )
    for shape in ("(7, 8, 8)", "(10, 12, 2)"):
        yield f'`detect`, "peak", {shape}', ", ".join(times(f"other_shapes[{shape}]", peer) for peer in PEERS[:2])
    yield '`detect`, "peak", one symbol a call', each("one_symbol")
    yield '`simulate`, "peak", m = 3', f"{each('simulate')}, {times('simulate', 'NumPy')}, {cost('simulate', 'detect')}"
    yield "the same on two threads", times("simulate_on_all_threads[peak]", "one thread")
    for doppler_hz in (40, 300):
        yield f"`simulate`, ETU at {doppler_hz} Hz", cost(f"simulate_multipath[{doppler_hz}]", "flat fading")
    for level in (5, 0):
        yield f"`soft_bits` at {level} dB", cost(f"soft_bits[{level}]", "demodulate")
    yield '`Gateway` "pd-sic", 3 users', f"{times('pd_sic', 'NumPy')}, {cost('pd_sic', 'direct')}"
    for symbols in (20, 200, 2000):
        yield f'`Gateway` "joint", 8 users at 12 dB, frames of {symbols} symbols', live(f"joint[12-{symbols}]")
    for kind, band in [
        ("idle", "an idle band"),
        ("collisions", "all 8 colliding every 200 ms"),
        ("FSK", "the same under FSK at +20 dB"),
        ("LoRa", "the same under LoRa at +20 dB"),
        ("jammer", "a steady jammer"),
        ("preamble", "an endless preamble"),
    ]:
        yield f"`Receiver`, 2.4 MS/s, 8 users, {band}", live(f"receiver[{kind}]")
    for kind, band in ("idle", "an idle band"), ("collisions", "all 8 colliding every 200 ms"):
        name = f"low_latency[{kind}]"
        yield f"the same with `low_latency`, {band}", f"{live(name)}, {cost(name, 'the default')}"
    for rate, title in (2.4e6, "2.4 MS/s"), (250e3, "250 kS/s"):
        name = f"colliding[{rate}]"
        yield f"LDPC frames, {title}, 8 users collide every 70 ms", f"{live(name)}, {cost(name, 'Reed-Solomon')}"
    for sf, frames in (7, 96), (12, 16):
        yield f"LDPC frames, 2.4 MS/s, back to back at their threshold, sf {sf}", live(f"back_to_back[{sf}-{frames}]")
    for kind in ("idle", "busy"):
        name = f"wideband[{kind}]"
        yield (
            f"`WidebandReceiver`, {kind}",
            f"{_real_time(results[name]):.1f} times real time, {times(name, '48 receivers')}",
        )
        speedups = results[f"wideband_on_two_threads[{kind}]"].speedups
        share = speedups["two processes"] / 2  # they do the work twice
        yield "the same on two threads", f"{speedups['one thread']:.2f} times one thread, {share:.2f} of two processes"
    name = "wideband_with_ldpc"
    yield (
        "`WidebandReceiver`, busy with LDPC frames",
        f"{_real_time(results[name]):.1f} times real time, {cost(name, 'Reed-Solomon')}",
    )
    yield "`WidebandReceiver`, 64 idle channels at 12.8 MS/s", cost("64_channels", "8 channels")
    yield "`Receiver`, 250 kS/s, 1 user, an idle band", live("narrow_receiver")
    yield "`Transmitter`, 2.4 MS/s", live("transmitter")
    for job, title in [
        ("first result", "import and first result"),
        ("help", "`mcrim --help`"),
    ]:
        yield title, f"{results[f'warm_start[{job}]'].seconds:.2f} s"
    held = max(result.facts.get("working_bytes", 0) for result in results.values())
    yield "working memory of `demodulate`, 21 million complex128 samples", f"{held / 1e6:.1f} MB"


def _schemes(results: Results) -> Iterator[list[object]]:
    yield ["scheme", "bits", "PAPR, dB", "AWGN, dB", "Rayleigh, dB", "time over LoRa's", 'over "peak"']
    for row in csv.DictReader((DOCS / "figures" / "schemes.csv").read_text("utf-8").splitlines()):
        if row["sf"] == "7":
            result = results[f"scheme[{row['scheme']}-7]"]
            levels = (f"{float(row[key]):.1f}" for key in ("papr_db", "awgn_db", "rayleigh_db"))
            name = row["scheme"] + ", given the gain" * int(row["needs_gains"])
            yield [name, row["bits"], *levels, *(f"{1 / result.speedups[peer]:.1f}" for peer in ("LoRa", "Modem"))]


def _machine(machine: dict[str, Any]) -> str:
    cpu, versions = machine["cpu"], ", ".join(f"{name} {version}" for name, version in machine["libraries"].items())
    hardware = (
        f"{cpu['brand_raw']} (family {cpu.get('family')}), {machine['threads']} cores, {_VECTORS[machine['lanes']]}"
    )
    return f"{hardware}; Python {machine['python_version']}, {versions}."


def _plot(results: Results, path: Path) -> None:
    figure = plots.figure()
    axes = figure.subplots()
    lines = {
        f"ours, {engine}": [(results[f"detect[{engine}-{sf}]"], 1.0) for sf in SFS] for engine in ("vector", "fftw")
    }
    lines |= {peer: [(result, result.speedups[peer]) for result, _ in lines["ours, vector"]] for peer in PEERS}
    for number, (label, points) in enumerate(lines.items()):
        axes.semilogy(
            SFS, [1e6 / _microseconds(result) / slower for result, slower in points], label=label, **plots.style(number)
        )
    axes.set(xlabel="spreading factor", ylabel="symbols a second", title='detect, "peak", P = 4, L = 4, one thread')
    plots.legend(axes)
    plots.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--avx2", type=Path, metavar="RUN", help="a run of test_detect that was compiled for AVX2")
    arguments = parser.parse_args()
    (machine, results), avx2 = runs.read(arguments.run), arguments.avx2 and runs.read(arguments.avx2)[1]
    try:
        parts = {
            "machine": _machine(machine),
            "detect": _table(*_by_sf(results, avx2)),
            "others": _table(*_others(results)),
            "schemes": _table(*_schemes(results)),
        }
    except KeyError as missing:
        raise SystemExit(f"the report needs a run of all benchmarks; this one lacks {missing}") from None
    for page in (DOCS / "performance.md", DOCS / "comparison.md"):
        text = page.read_text("utf-8")
        for name, part in parts.items():
            text = re.sub(rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", part + "\n", text, count=1)
        page.write_text(text, "utf-8")
    _plot(results, DOCS / "figures" / "performance.png")


if __name__ == "__main__":
    main()
