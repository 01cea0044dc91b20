"""`mcrim rx`."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from mcrim_fast.cli import hertz, link_setup, options, output, radio_setup, stopping
from mcrim_fast.support import files

if TYPE_CHECKING:
    from mcrim_fast.cli.advice.guesses import Doubts
    from mcrim_fast.cli.listening import Report
    from mcrim_fast.cli.plan import Channels
    from mcrim_fast.recordings.recording import Assumption, Event, Recording

_LIST = "One, a list with commas, or START:STOP:STEP."


def _spreading_factors(text: str | None, chosen: options.ModemOptions) -> list[options.ModemOptions]:
    from mcrim_fast.support import checks

    values = [] if text is None else options.numbers("--sf", text, 16)
    return [dataclasses.replace(chosen, sf=checks.count("sf", sf, 3, 15)) for sf in values] or [chosen]


def _users_to_hear(users: int | None, user: int | None, setups: Sequence[link_setup.Setup]) -> int | None:
    """Return --users. Without it, the usual number is raised if --user or the recording names a later one."""
    from mcrim_fast.radio.receiver import wideband
    from mcrim_fast.support import checks

    if user is not None:
        max_users = min(setup.modem.max_users for setup in setups)
        checks.integer("--user", user, 0, link_setup.first_of(users, max_users) - 1)
    needed_users = max(setups[0].users, (user or 0) + 1)
    return needed_users if users is None and needed_users > wideband.USUAL_USERS else users


def _among_real_samples(channels: "Channels", center_hz: float | None, conjugate: bool) -> "Channels":
    """Conjugating real samples changes nothing. The mirrored signal is their image, below 0 Hz."""
    offsets_hz = channels.offsets(center_hz)
    for offset_hz in offsets_hz:
        link_setup.check_real_channel(channels.sample_rate, channels.bandwidth, offset_hz)
    return channels._replace(hz=[-hz for hz in offsets_hz], are_rf=False) if conjugate else channels


def _first(events: Iterator["Event"], size: float) -> Iterator["Event"]:
    """Yield the events of the first so many samples, lost ones included."""
    from mcrim_fast.recordings import Capture

    for event in events:
        if isinstance(event, Capture):
            yield dataclasses.replace(event, lost=int(min(event.lost, size)))
            size -= event.lost
        else:
            yield event[: int(min(event.size, size))]
            size -= event.size
        if size <= 0:
            return


def _doubts(source: str, recording: "Recording", channels: "Channels", is_rate_given: bool) -> "Doubts":
    """A rate is believed if a header states it, or if a radio was set to it."""
    from mcrim_fast.cli.advice import guesses
    from mcrim_fast.recordings import live
    from mcrim_fast.recordings.recording import has_real_samples

    is_assumed = recording.sample_rate is None or any("sample_rate" in one.arguments for one in recording.assumptions)
    is_doubted = (is_rate_given or is_assumed) and not live.sets_rate(source)
    rates = dict.fromkeys([*recording.other_rates, *guesses.usual_rates(channels)] if is_doubted else [])
    is_real = has_real_samples(recording)
    may_be_stereo = guesses.is_sound(channels) and not is_real and not live.is_address(source)
    return guesses.Doubts(list(rates), is_real, may_be_stereo, recording.datatype)


def _say_assumed(assumptions: Sequence["Assumption"], context: Context) -> None:
    for assumption in assumptions:
        output.say(options.assuming(assumption, context))


@options.with_groups
def rx(
    context: Context,
    chosen: options.RadioModemOptions,
    source: Annotated[
        str, Argument(metavar="IN", help="A file; -; soapy:ARGS; audio:DEVICE; rtl_tcp:// or zmq://HOST:PORT.")
    ],
    users: Annotated[int | None, Option(help="Listen for users below this number. Default: 32.")] = None,
    sample_rate: options.SampleRate = None,
    bandwidth: options.StoredBandwidth = None,
    offset_hz: Annotated[
        str | None, Option(help=f"How far above the centre channels lie. {_LIST} Default: 0; for real samples, 1500.")
    ] = None,
    format: Annotated[str | None, Option(help="cf32, cs16, cs8, cu8; real: rf32, rs16. Default: the file's.")] = None,
    conjugate: options.Conjugate = False,
    method: options.Method = "joint",
    phases: options.Phases = 8,
    out: Annotated[Path | None, Option("--output", help="Rebuild the file that `mcrim tx` sent.")] = None,
    user: Annotated[int | None, Option(min=0, help="Whose file to rebuild, if several users send.")] = None,
    plot: Annotated[Path | None, Option(help="Draw a spectrogram with the packets, as .png, .pdf or .svg.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each packet.")] = False,
    frequency: Annotated[str | None, Option(help=f"Channels by RF frequency, such as 868.1M. {_LIST}")] = None,
    center: Annotated[float | None, hertz.option("--center", "--centre", help="Default: the recording's.")] = None,
    gain_db: options.RxGain = None,
    member: options.Member = None,
    seconds: Annotated[float | None, Option(help="Stop after this much signal.")] = None,
    threads: Annotated[int | None, Option(help="Threads that share the channels. Default: all cores.")] = None,
    sf: Annotated[str | None, Option(help=f"Spreading factors, 5 to 15. {_LIST} Default: 7.")] = None,
    ppm: options.Ppm = 0,
    stats: options.Stats = False,
    antenna: options.Antenna = None,
    low_latency: Annotated[bool, Option("--low-latency", help="Report clean frames within 32 symbols.")] = False,
    side: options.Side = None,
) -> None:
    """Find and decode the packets in a recording, a pipe or a radio."""
    from mcrim_fast import recordings
    from mcrim_fast.cli import stats_table
    from mcrim_fast.cli.advice import trials
    from mcrim_fast.cli.advice.adviser import Adviser
    from mcrim_fast.cli.listening import Listener
    from mcrim_fast.cli.packet_table import PacketTable
    from mcrim_fast.cli.plan import Channels, Plan
    from mcrim_fast.jit import ahead
    from mcrim_fast.radio import reassembly, spectrogram
    from mcrim_fast.radio.receiver import wideband
    from mcrim_fast.recordings import live, reading
    from mcrim_fast.recordings.live import devices
    from mcrim_fast.recordings.live.buffer import buffered
    from mcrim_fast.recordings.recording import Assumption, blocks_in, has_real_samples
    from mcrim_fast.support import checks, plots

    if user is not None and out is None:
        raise ValueError("--user picks a file for --output; to listen for more users, give --users")
    if str(out) == "-":
        raise ValueError("--output needs a file; for the bytes in a pipe, use --json")
    if frequency is not None and offset_hz is not None:
        raise ValueError("give --frequency or --offset-hz, and not both")
    option, text = ("--offset-hz", offset_hz) if frequency is None else ("--frequency", frequency)
    listed = [] if text is None else options.numbers(option, text, wideband.MAX_CHANNELS, hertz.parsed)
    hertz.check_radio([] if frequency is None else listed, center)
    choices = _spreading_factors(sf, chosen)
    duration = math.inf if seconds is None else checks.number("--seconds", seconds, 0, 1e12)
    options.checked_ppm(ppm)
    radio_setup.checked_gain("--gain", gain_db)
    if devices.is_sound_card(source) and frequency is not None and center is None:
        raise ValueError("a voice radio is tuned on the radio; for the place in its audio, give --offset-hz")
    if devices.is_radio(source) and frequency is not None and center is None:
        center = (min(listed) + max(listed)) / 2
    partial = [f"{out}.partial"] if out and not files.is_stream(out) else []
    files.check_outputs([*filter(None, (out, plot)), *partial, "-"], recordings.files_of(source))
    if plot:
        plots.check_path(plot)

    def read_at(rate: float | None) -> recordings.Recording:
        picks = {"member": member, "antenna": antenna, "side": side}
        return recordings.read(source, format, sample_rate=rate, center_hz=center, gain_db=gain_db, **picks)

    recording = read_at(sample_rate)
    is_radio = live.is_address(source)
    piped = files.is_piped(source)
    with reading.keeping_up(recording):
        is_real = has_real_samples(recording)
        setups = [
            link_setup.of_recording(recording, choice, bandwidth, 0 if listed else None, users) for choice in choices
        ]
        modems = [setup.modem for setup in setups]
        setup = setups[0]
        users = _users_to_hear(users, user, setups)
        channels = Channels(listed or [setup.offset_hz], frequency is not None, setup.sample_rate, setup.bandwidth, ppm)
        link_setup.warn_of_overruled_settings(recording, setups, listed if frequency is None else [])
        heard = _among_real_samples(channels, recording.center_hz, conjugate) if is_real else channels
        plan = Plan(modems, heard, users, conjugate, threads, method, phases, low_latency)
        if not piped:
            recording = trials.at_its_true_rate(plan, recording, read_at)
        rate = recording.sample_rate or setup.sample_rate
        plan = plan.at_rate(rate)
        listener = Listener(plan, live=is_radio or piped)
        assumed = list(recording.assumptions)
        if recording.sample_rate is None:
            assumed.append(Assumption(f"{rate:g} samples a second", ["sample_rate"]))
        if is_real and not recording.settings and (bandwidth is None or not listed):
            voice = f"a bandwidth of {setup.bandwidth:g} Hz at {abs(heard.hz[0]):g} Hz, as the samples are real"
            assumed.append(Assumption(f"{voice}; to change that, give --bandwidth and --offset-hz"))
        try:
            listener.prepare(recording.captures, recording.may_retune and not is_radio)
        except ValueError:
            _say_assumed(recording.assumptions, context)  # which may be the cause
            if not (is_real or is_radio or recording.assumptions) and bandwidth is None and rate < setup.bandwidth:
                remedy = "for a voice radio on one of them, give --side left or --side right"
                output.say(f"two channels are read as I and Q, which then need their --bandwidth; {remedy}")
            raise
        if is_radio or piped:
            ahead.prepare_to_listen()
    source_events = recording.events()
    events = _first(buffered(source_events, 0) if piped else source_events, round(duration * rate, 0))

    printer = output.Printer(outlives_reader=bool(out or plot))
    feed = stopping.GentleInput()
    asked = plan._replace(channels=channels).at_rate(rate)
    doubts = _doubts(source, recording, asked.channels, sample_rate is not None)
    doubts = doubts._replace(is_length_given=chosen.length is not None)
    adviser = Adviser(asked, doubts, output.say, is_live=is_radio or piped)
    placing = is_radio or frequency is not None or center is not None or len(modems) * len(channels.hz) > 1
    table = PacketTable(as_json, placing, printer)
    picture = spectrogram.Spectrogram(rate, setup.bandwidth, conjugate) if plot else None
    with contextlib.ExitStack() as stack:
        parts = stack.enter_context(reassembly.Reassembly(out, user)) if out else None

        def tell(reports: list["Report"]) -> None:
            for report in reports:
                table.add(report)
                if parts:
                    parts.add(report.packet)
                if picture:
                    picture.add(dataclasses.replace(report.packet, cfo_hz=report.packet.cfo_hz + report.error_hz))

        stack.enter_context(stopping.within(stopping.SAVING))
        if is_radio and isinstance(source_events, Generator):
            stack.callback(source_events.close)  # which turns a radio off
        with adviser.searching(), stopping.cut_short_after(stopping.WORKING):
            for event in feed.until_asked(events):
                _say_assumed(assumed, context)
                assumed = []
                if picture:
                    for block in blocks_in([event]):
                        picture.feed(block)
                tell(listener.take(event))
                if table.good:
                    adviser.dismiss()
                else:
                    adviser.add(event, listener.stats["out_of_range"])
            tell(listener.flush())
        if feed.error and not listener.samples:
            raise feed.error
        output.say(f"{table.summary()} in {listener.samples / rate:.4g} s")
        if stats:
            stats_table.say(listener.stats)
        if not table.good and not stopping.asked() and not (feed.error and is_radio):
            with stopping.cut_short_after(0):
                adviser.say_last_word(listener.stats["body_lost"] > 0)
        faults: list[str | None] = []
        writers: list[Callable[[], object]] = []
        if parts:
            writers.append(lambda: faults.append(parts.finish()))
        if picture and plot:
            writers.append(lambda: plots.save(picture.figure(), plot))
        output.write_each(writers)
    for fault in filter(None, faults):
        output.say(fault)
    printer.finish()
    if feed.error:
        raise feed.error
    if seconds is None and not stopping.asked():
        listener.check()
    if any(faults) or stopping.asked():
        raise Exit(1 if any(faults) else output.INTERRUPTED)
