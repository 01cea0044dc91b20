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
        yield ratios(f"times as fast as {peer}", "detect[vector-{}]", peer)
    yield ratios("on noise alone, times as fast as SciPy", "detect_noise[{}]", "SciPy")
    yield ratios("gain from a second thread", "all_threads[vector-{}]", "one thread", form="{:.2f}")
    for peer in PEERS[:2] if avx2 else ():
        yield ratios(f"with AVX2 only, times as fast as {peer}", "detect[vector-{}]", peer, avx2)
    yield ratios("FFTW engine, times as fast as SciPy", "detect[fftw-{}]", "SciPy")
    yield ratios("FFTW engine, gain from a second thread", "all_threads[fftw-{}]", "one thread", form="{:.2f}")


class _Phrases:
    """The ways in which the tables state a result."""

    def __init__(self, results: Results) -> None:
        self.results = results

    def faster(self, name: str, peer: str, called: str = "") -> str:
        return f"{self.results[name].speedups[peer]:.1f} times as fast as {called or peer}"

    def slower(self, name: str, peer: str, called: str = "") -> str:
        return f"{1 / self.results[name].speedups[peer]:.2f} times as long as {called or peer}"

    def each(self, name: str) -> str:
        return f"{_microseconds(self.results[name]):.2f} µs a symbol"

    def live(self, name: str, decimals: int = 0) -> str:
        return f"{_real_time(self.results[name]):,.{decimals}f} times real time"


def _modem(say: _Phrases) -> Iterator[tuple[str, str]]:
    yield "job", "speed"
    yield "`modulate`", f"{say.each('modulate[7]')}; {say.slower('modulate[7]', 'filling a new array')}"
    yield "`demodulate` at 5 dB", f"{say.each('demodulate[7]')}; {say.live('demodulate[7]')}"
    for tones, level in itertools.product((2, 4), (5, 0)):
        name = f"glrt[{level}-{tones}]"
        against_peak = say.slower(name, "peak", '"peak"')
        yield f'`detect` by "glrt" at {level} dB, L = {tones}', f"{say.each(name)}; {against_peak}"
    for shape in (7, 8, 8), (10, 12, 2):
        ratios = (say.faster(f"other_shapes[{shape}]", peer) for peer in PEERS[:2])
        yield '`detect` by "peak", sf {}, P = {}, L = {}'.format(*shape), "; ".join(ratios)
    yield '`detect` by "peak", L = 4, one symbol a call', say.each("one_symbol")
    for level in (5, 0):
        yield f"`soft_bits` at {level} dB", say.slower(f"soft_bits[{level}]", "demodulate", "`demodulate`")
    working_bytes = max(result.facts.get("working_bytes", 0) for result in say.results.values())
    yield "`demodulate` on 21 million `complex128` samples", f"{working_bytes / 1e6:.1f} MB of working memory"
    starts = {"first result": "importing and getting a first result, once compiled", "help": "`mcrim --help`"}
    for job, title in starts.items():
        yield title, f"{say.results[f'warm_start[{job}]'].seconds:.2f} s"


def _simulator(say: _Phrases) -> Iterator[tuple[str, str]]:
    yield "job", "speed"
    ratios = f"{say.faster('simulate', 'NumPy')}; {say.slower('simulate', 'detect', '`detect` alone')}"
    yield '`simulate` with "peak", in Nakagami fading of m = 3', f"{say.each('simulate')}; {ratios}"
    yield "the same on two threads", say.faster("simulate_on_all_threads[peak]", "one thread")
    for doppler_hz in (40, 300):
        name = f"simulate_multipath[{doppler_hz}]"
        yield f"`simulate` in ETU multipath, Doppler {doppler_hz} Hz", say.slower(name, "flat fading")
    ratios = say.faster("pd_sic", "NumPy"), say.slower("pd_sic", "direct", '"direct"')
    yield '`Gateway` with "pd-sic", 3 users', "; ".join(ratios)
    for symbols in (20, 200, 2000):
        title = f'`Gateway` with "joint", 8 users at 12 dB, frames of {symbols} symbols'
        yield title, say.live(f"joint[12-{symbols}]")


def _receiver(say: _Phrases) -> Iterator[tuple[str, str]]:
    yield "what is on the air", "speed"
    bands = {
        "idle": "only noise",
        "collisions": "all 8 users collide every 200 ms",
        "FSK": "those collisions, under FSK that is 20 dB stronger",
        "LoRa": "those collisions, under LoRa that is 20 dB stronger",
        "jammer": "a steady carrier",
        "preamble": "a preamble that never ends",
    }
    for kind, band in bands.items():
        yield band, say.live(f"receiver[{kind}]")
    for kind in "idle", "collisions":
        name = f"low_latency[{kind}]"
        yield f"{bands[kind]}, with `low_latency`", f"{say.live(name)}; {say.slower(name, 'the default')}"
    for rate, remark in (2.4e6, ""), (250e3, ", at 250,000 samples a second"):
        name = f"colliding[{rate}]"
        yield f"8 LDPC frames collide every 70 ms{remark}", f"{say.live(name)}; {say.slower(name, 'Reed-Solomon')}"
    for sf, frames in (7, 96), (12, 16):
        title = f"LDPC frames of sf {sf} without a pause, at the limit of sensitivity"
        yield title, say.live(f"back_to_back[{sf}-{frames}]")
    yield "only noise, listening for 1 user at 250,000 samples a second", say.live("narrow_receiver")
    yield "for comparison, a `Transmitter` makes frames of 255 bytes", say.live("transmitter")


def _gateway(say: _Phrases) -> Iterator[tuple[str, str]]:
    yield "the gateway's band", "speed"
    for kind in ("idle", "busy"):
        name = f"wideband[{kind}]"
        yield kind, f"{say.live(name, 1)}; {say.faster(name, '48 receivers', '48 separate receivers')}"
        speedups = say.results[f"wideband_on_two_threads[{kind}]"].speedups
        of_processes = speedups["two processes"] / 2  # they do the work twice
        gain = f"{speedups['one thread']:.2f} times as fast as one thread"
        yield f"{kind}, on two threads", f"{gain}; {of_processes:.0%} of what two processes get done"
    name = "wideband_with_ldpc"
    yield "busy with LDPC frames", f"{say.live(name, 1)}; {say.slower(name, 'Reed-Solomon')}"
    yield "64 idle channels, at 12.8 million samples a second", say.slower("64_channels", "8 channels")


def _schemes(results: Results) -> Iterator[list[object]]:
    yield ["scheme", "bits", "PAPR, dB", "Eb/N0 in AWGN", "in Rayleigh", "time over LoRa's", 'over "peak"']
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
    engines = {"vector": "ours, vector engine", "fftw": "ours, FFTW engine"}
    lines = {label: [(results[f"detect[{engine}-{sf}]"], 1.0) for sf in SFS] for engine, label in engines.items()}
    lines |= {peer: [(result, result.speedups[peer]) for result, _ in lines["ours, vector engine"]] for peer in PEERS}
    for number, (label, points) in enumerate(lines.items()):
        axes.semilogy(
            SFS, [1e6 / _microseconds(result) / slower for result, slower in points], label=label, **plots.style(number)
        )
    axes.set(xlabel="spreading factor", ylabel="symbols a second", title="Detection on one thread, P = 4, L = 4")
    plots.legend(axes)
    plots.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--avx2", type=Path, metavar="RUN", help="a run of test_detect that was compiled for AVX2")
    arguments = parser.parse_args()
    (machine, results), avx2 = runs.read(arguments.run), arguments.avx2 and runs.read(arguments.avx2)[1]
    say = _Phrases(results)
    try:
        parts = {
            "machine": _machine(machine),
            "detect": _table(*_by_sf(results, avx2)),
            "modem": _table(*_modem(say)),
            "simulator": _table(*_simulator(say)),
            "receiver": _table(*_receiver(say)),
            "gateway": _table(*_gateway(say)),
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
