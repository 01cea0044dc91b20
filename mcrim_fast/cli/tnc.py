"""`mcrim tnc`."""

import contextlib
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from mcrim_fast.cli import hertz, link_setup, options, output, radio_setup

if TYPE_CHECKING:
    from mcrim_fast.link.station import Modems
    from mcrim_fast.recordings.live.device import Device

_SIMULATION = "sim"
_MAX_PORT = 65535
_MIN_DUTY_CYCLE = 1e-6
_SIM_SAMPLES_PER_CHIP = 2  # the receiver's own rate, which costs least
_SIM_MAX_CFO_BANDWIDTHS = 0.02  # 2.5 kHz at 125 kHz, as from a crystal of 3 ppm at 868 MHz


def _simulated_air(modems: "Modems", bandwidth: float, snr_db: float, seed: int) -> "Callable[..., Device]":
    """Return what adds a radio to a new air."""
    import numpy as np

    from mcrim_fast.link.air import Air
    from mcrim_fast.support import checks

    signal_power = float(np.mean(np.abs(modems.transmitter.frame(bytes(32))) ** 2))
    snr = 10 ** (checks.number("--snr", snr_db, -100, 100) / 10)
    noise_variance = signal_power * modems.true_rate / bandwidth / snr
    return Air(modems.true_rate, noise_variance, _SIM_MAX_CFO_BANDWIDTHS * bandwidth, seed).radio


@options.with_groups
def tnc(
    context: Context,
    chosen: options.RadioModemOptions,
    device: Annotated[str, Argument(help="soapy:ARGS, audio:DEVICE, or sim for two stations and the air between.")],
    user: Annotated[int, Option(help="This station's number, 0, 1, ...; each station needs its own.")] = 0,
    port: Annotated[int, Option(min=0, max=_MAX_PORT, help="For KISS clients; 0 takes any free one.")] = 8001,
    host: Annotated[str, Option(help="The address to serve on. KISS has no password.")] = "127.0.0.1",
    frequency: radio_setup.Frequency = None,
    center: Annotated[float | None, hertz.option("--center", "--centre", help="Default: the frequency.")] = None,
    sample_rate: Annotated[float | None, hertz.option(help="Samples a second. Default: 1M; for audio, 48k.")] = None,
    bandwidth: Annotated[float | None, hertz.option(help="Chips a second. Default: 125k; for audio, 2000.")] = None,
    offset_hz: Annotated[float | None, hertz.option(help="Above the centre. Default: 0; for audio, 1500.")] = None,
    duty_cycle: Annotated[float, Option(help="The share of the time that it may transmit, such as 0.01.")] = 1,
    code: options.Code = None,
    code_rate: options.CodeRate = None,
    users: Annotated[int | None, Option(help="Listen for users below this number. Default: 32.")] = None,
    gain_db: options.RxGain = None,
    tx_gain_db: Annotated[float | None, Option("--tx-gain-db", "--tx-gain", help="Default: the driver's.")] = None,
    antenna: options.Antenna = None,
    tx_antenna: Annotated[str | None, Option(help="To send from. Default: the driver's.")] = None,
    ppm: options.Ppm = 0,
    level_db: Annotated[float, Option(help="Scales the samples that are sent: 0 or less.")] = 0,
    rigctld: radio_setup.Rigctld = None,
    tx_delay: radio_setup.TxDelay = None,
    full_duplex: Annotated[
        bool | None, Option("--full-duplex/--half-duplex", help="Whether it hears as it sends. Default: the device's.")
    ] = None,
    carrier_sense: Annotated[bool, Option(help="In half duplex, wait while a frame is heard.")] = True,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each packet.")] = False,
    stations: Annotated[int, Option(min=1, max=8, help="For sim: how many, on consecutive ports.")] = 2,
    snr: Annotated[float, Option(help="For sim: in dB.")] = 5,
    seed: options.Seed = 0,
    side: options.Side = None,
    conjugate: Annotated[bool, Option("--conjugate", help="Mirror the spectrum, to receive and to send.")] = False,
    stats: options.Stats = False,
) -> None:
    """Be a two-way modem for packet programs, which connect by KISS over TCP.

    You answer for the licence, the band and the power with which you transmit.
    """
    from mcrim_fast.cli import serving
    from mcrim_fast.cli.advice.adviser import Adviser
    from mcrim_fast.cli.advice.guesses import Doubts
    from mcrim_fast.cli.plan import Channels, Plan
    from mcrim_fast.jit import ahead, catalog
    from mcrim_fast.link.outbox import Outbox
    from mcrim_fast.link.server import KissServer
    from mcrim_fast.link.station import Modems
    from mcrim_fast.radio import Receiver, Transmitter
    from mcrim_fast.radio.frame import MAX_BYTES
    from mcrim_fast.radio.receiver import wideband
    from mcrim_fast.radio.transmitter import check_frame_fits
    from mcrim_fast.recordings import Capture
    from mcrim_fast.recordings.live import devices
    from mcrim_fast.recordings.live.device import Settings, Tuning
    from mcrim_fast.support import checks

    is_simulated = device == _SIMULATION
    if is_simulated:
        radios_own = ["frequency", "center", "gain_db", "tx_gain_db", "antenna", "tx_antenna", "ppm"]
        radios_own += ["level_db", "rigctld", "side"]
        options.refuse(context, radios_own, "is for a radio, and not for sim")
    elif devices.is_device(device):
        radio_setup.refuse_for(device, context)
        options.refuse(context, ["stations", "snr", "seed"], "is for sim alone")
        stations = 1
    else:
        raise ValueError(f"the device must be soapy:ARGS, audio:DEVICE or sim; got {checks.shown(device)}")
    if devices.is_radio(device) and frequency is None and center is None:
        raise ValueError("a radio needs --frequency; with --center alone, it only listens")
    if port and port + stations - 1 > _MAX_PORT:
        raise ValueError(f"--port must leave room for {stations} stations under {_MAX_PORT + 1}; got {port}")
    checks.number("--duty-cycle", duty_cycle, _MIN_DUTY_CYCLE, 1, "a share of the time, and no percentage")
    level = radio_setup.gain_of(level_db)

    if code_rate is not None and code == "rs":
        raise ValueError("--code-rate is for --code ldpc")
    modem = chosen.modem()
    checks.integer("--user", user, 0, modem.max_users - stations, "each station takes one, and the rates allow no more")
    if is_simulated and users is not None:
        checks.integer("--users", users, user + stations, why="or the stations would not hear each other")
    usual_users = max(wideband.usual_users(modem), user + stations)
    if is_simulated and sample_rate is None:
        sample_rate = _SIM_SAMPLES_PER_CHIP * checks.bandwidth(link_setup.first_of(bandwidth, link_setup.BANDWIDTH))
    is_real = devices.is_sound_card(device)
    rate, bandwidth, offset_hz = link_setup.band(is_real, sample_rate, bandwidth, offset_hz)
    if is_real:
        link_setup.check_real_channel(rate, bandwidth, offset_hz)
    place = radio_setup.place(Channels([offset_hz], False, rate, bandwidth, ppm), frequency, center)
    # Conjugating real samples changes nothing. The mirrored signal is their image, below 0 Hz.
    tuning_hz = -place.tuning_hz if is_real and conjugate else place.tuning_hz
    band: dict[str, Any] = {"sample_rate": place.true_rate, "bandwidth": bandwidth, "offset_hz": tuning_hz}
    are_rf = frequency is not None
    channels = Channels([link_setup.first_of(frequency, place.offset_hz)], are_rf, rate, bandwidth, ppm)
    doubts = Doubts(is_real=is_real, is_length_given=chosen.length is not None)
    adviser = Adviser(Plan([modem], channels, users, conjugate), doubts, output.say, is_live=True)
    adviser.add(Capture(center_hz=place.center_hz))
    if is_simulated:
        adviser.dismiss()
    rx_tuning = Tuning(place.center_hz, radio_setup.checked_gain("--gain", gain_db), antenna)
    tx_tuning = Tuning(place.center_hz, radio_setup.checked_gain("--tx-gain", tx_gain_db), tx_antenna)
    may_send = frequency is not None or not devices.is_radio(device)
    tx_delay = radio_setup.checked_tx_delay(tx_delay)
    settings = Settings(rate, rx_tuning, tx_tuning if may_send else None, full_duplex, tx_delay, rigctld, level, side)
    if not is_simulated:
        devices.require_library(device)

    users = link_setup.first_of(users, usual_users)
    with contextlib.ExitStack() as stack:
        posts = []
        for number in range(stations):
            outbox = Outbox()
            server = KissServer(host, port and port + number, outbox)
            stack.callback(server.close)
            transmitter = Transmitter(modem, user + number, **band, code=code, code_rate=code_rate)
            if may_send:
                check_frame_fits(transmitter.air_time(MAX_BYTES), place.true_rate, "the longest of a packet")
            receiver = Receiver(modem, users, **band, conjugate=conjugate, low_latency=True)
            modems = Modems(user + number, transmitter, receiver, modem.length / bandwidth, place.true_rate, conjugate)
            posts.append(serving.Post(modems, outbox, server))
        ahead.prepare_to_listen(catalog.TRANSMITTING)
        for post in posts:
            serving.warm_up(post.modems)
        if is_simulated:
            add_radio = _simulated_air(posts[0].modems, bandwidth, snr, seed)
            open_device = functools.partial(add_radio, full_duplex, tx_delay)
        else:
            open_device = functools.partial(devices.open_device, device, settings)
        serving.serve(posts, open_device, duty_cycle, carrier_sense, as_json, adviser, stats)
    raise Exit(output.INTERRUPTED)
