"""Draw the pictures of the README and of docs/tutorial.md, from the same signals as their examples."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcrim_fast import Gateway, Modem, Packet, Receiver, channel, recordings, simulate
from mcrim_fast.baselines import LoRa
from mcrim_fast.support import plots
from mcrim_fast.support.arrays import AnyArray

BANDWIDTH_KHZ = 125
SENDERS = 3
AIR_OPTIONS = "--delay 0.01,0.02,0.03 --gain-db 0,-20,-6 --cfo-hz 2000,-7000,500 --snr 25"


def _stems(axes: Axes, heights: AnyArray, title: str) -> None:
    axes.vlines(range(heights.size), 0, heights, linewidth=0.8)
    axes.set_title(title, fontsize="medium")


def _mark(axes: Axes, heights: AnyArray, places: list[int]) -> None:
    axes.plot(places, heights[places], "o", color="C3", fillstyle="none", markersize=9, label="sent")


def sweeps() -> Figure:
    figure = plots.figure(8, 2.8)
    modem = Modem(tones=1)
    for axes, (rate, bin) in zip(figure.subplots(1, 3, sharey=True), [(1, 0), (1, 40), (2, 40)], strict=True):
        chirp = modem.synthesize([[(rate - 1) * 2**modem.sf + bin]])
        cycles_a_chip = np.angle(chirp[1:] * chirp[:-1].conj()) / (2 * np.pi)
        axes.plot(BANDWIDTH_KHZ * cycles_a_chip, ".", markersize=3)
        axes.set_title(f"rate {rate}, bin {bin}", fontsize="medium")
        axes.set_xlabel("time (chips)")
    figure.axes[0].set_ylabel("frequency (kHz)")
    return figure


def dechirping() -> Figure:
    figure = plots.figure(8, 2.8)
    chirp = Modem(tones=1).synthesize([[40]])
    chips = np.arange(chirp.size)
    titles = "as sent", "dechirped at its own rate, 1", "dechirped at rate 2"
    for rate, (axes, title) in enumerate(zip(figure.subplots(1, 3, sharey=True), titles, strict=True)):
        plain_chirp = np.exp(1j * np.pi * rate * chips * (chips + 1) / chirp.size)
        _stems(axes, np.abs(np.fft.fft(chirp * plain_chirp.conj(), norm="ortho")), title)
        axes.set_xlabel("bin")
    figure.axes[0].set(ylabel="magnitude", ylim=(0, None))
    return figure


def symbol() -> Figure:
    figure = plots.figure(8, 2.8)
    modem = Modem()
    clean = modem.modulate_bytes(b"Hi")
    sent_rates, sent_bins = np.divmod(modem.detect(clean)[0], 2**modem.sf)
    spectra = np.abs(modem.spectrum(channel.apply(modem, clean, ebn0_db=8, seed=0))[0])
    for number, axes in enumerate(figure.subplots(1, modem.rates, sharey=True)):
        _stems(axes, spectra[number], f"rate {number + 1}")
        _mark(axes, spectra[number], sent_bins[sent_rates == number].tolist())
        axes.set_xlabel("bin")
    figure.axes[0].set(ylabel="magnitude", ylim=(0, None))
    figure.axes[-1].legend()
    return figure


def curve() -> Figure:
    figure = plots.figure(6.5, 3.8)
    axes = figure.subplots()
    simulate(Modem(), ebn0_db=range(6)).plot(axes, label="MCR-IM, 16 bits a symbol")
    simulate(LoRa(), ebn0_db=range(6)).plot(axes, label="LoRa, 7 bits a symbol")
    return figure


def cancellation() -> Figure:
    figure = plots.figure(8, 2.8)
    near, far = Gateway(Modem(), users=2).modems
    far_symbol = far.modulate_bytes(b"Yo")
    air = near.modulate_bytes(b"Hi") + 0.1 * far_symbol
    rebuilt = near.modulate_bytes(near.demodulate_bytes(air))
    residual = air - np.vdot(rebuilt, air) / np.vdot(rebuilt, rebuilt) * rebuilt
    panels = {"user 1's view of the collision": air, "after user 0 is subtracted": residual}
    for axes, (title, iq) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        heights = np.abs(far.spectrum(iq)).ravel()
        _stems(axes, heights, title)
        _mark(axes, heights, far.detect(far_symbol)[0].tolist())
        axes.set_xlabel("index of the tone")
    figure.axes[0].set(ylabel="magnitude", ylim=(0, None))
    figure.axes[-1].legend()
    return figure


def _recorded_collision() -> tuple[AnyArray, float]:
    """Return the samples that the tutorial's commands make, and their rate."""
    with tempfile.TemporaryDirectory() as folder:

        def mcrim(arguments: str, text: str = "") -> None:
            command = [sys.executable, "-m", "mcrim_fast", *arguments.split()]
            subprocess.run(command, input=text.encode(), cwd=folder, check=True, capture_output=True)

        for user in range(SENDERS):
            mcrim(f"tx - {user}.sigmf --user {user}", f"hello from {user}\n")
        mcrim(f"channel 0.sigmf 1.sigmf 2.sigmf air.sigmf {AIR_OPTIONS}")
        recording = recordings.read(Path(folder, "air.sigmf"))
        return np.concatenate(list(recording.blocks())), recording.sample_rate


def _draw_packet(axes: Axes, packet: Packet) -> None:
    start_ms = 1e3 * packet.time_s
    bars = axes.barh(packet.user, 1e3 * packet.duration_s, left=start_ms, color=f"C{packet.user}", alpha=0.35)
    verdict = "CRC ok" if packet.crc_ok else "CRC bad"
    label = f'"{packet.payload.decode().strip()}", SNR {packet.snr_db:.0f} dB, {verdict}'
    axes.bar_label(bars, [label], label_type="center")


def collision() -> Figure:
    iq, sample_rate = _recorded_collision()
    receiver = Receiver(Modem(), sample_rate=sample_rate)
    packets = receiver.feed(iq) + receiver.flush()
    figure = plots.figure(8, 3.1)
    above, below = figure.subplots(2, sharex=True, height_ratios=[4, 3])
    rate_khz = sample_rate / 1e3  # so that the axes are in milliseconds and kilohertz
    *_, image = above.specgram(iq, NFFT=96, noverlap=80, pad_to=512, Fs=rate_khz, cmap="magma")
    top_db = image.get_clim()[1]
    image.set_clim(top_db - 30, top_db)
    above.set(ylabel="kHz", ylim=(-0.8 * BANDWIDTH_KHZ, 0.8 * BANDWIDTH_KHZ))
    above.set_title("In: three senders at once, in one channel", loc="left", fontsize="medium")
    for packet in packets:
        _draw_packet(below, packet)
    below.set(xlabel="time (ms)", ylabel="user", yticks=range(SENDERS), ylim=(SENDERS - 0.5, -0.5))
    below.set_title("Out: the packets that were decoded", loc="left", fontsize="medium")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), metavar="DIR", help="default: figures")
    folder = parser.parse_args().out / "tutorial"
    folder.mkdir(parents=True, exist_ok=True)
    for draw in sweeps, dechirping, symbol, curve, cancellation, collision:
        plots.save(draw(), folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
