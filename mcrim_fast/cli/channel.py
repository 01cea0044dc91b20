"""`mcrim channel`."""

import contextlib
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from mcrim_fast.cli import hertz, link_setup, options, output
from mcrim_fast.support import files
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ

if TYPE_CHECKING:
    from mcrim_fast.recordings import Recording
    from mcrim_fast.recordings.overrides import Overrides
    from mcrim_fast.support.arrays import Samples

_EACH = "One value, or one for each input, with commas between."
_INTERFERER = "DB is over the first input; :OFFSET_HZ may follow, and others after commas."
_INTERFERER_BLOCK_SAMPLES = 1 << 16
# Headroom in an integer format.
_FADING_PEAK = 3  # times the mean amplitude
_OVERSHOOT = 1.5  # of the interpolation between samples, times their peak
_NOISE_PEAK = 4.5  # deviations of the complex noise


def _for_each(
    option: str, text: str, inputs: int, low: float, high: float, parse: Callable[[str], float] = float
) -> list[float]:
    from mcrim_fast.support import checks

    try:
        values = [parse(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} must be numbers with commas between; got {checks.shown(text)}") from None
    if len(values) not in (1, inputs):
        raise ValueError(f"{option} needs one value, or one for each of the {inputs} inputs; got {len(values)}")
    return [checks.number(option, value, low, high) for value in values] * (inputs // len(values))


def _at_its_true_rate(
    path: Path, overrides: "Overrides", bandwidth: float | None, recording: "Recording"
) -> "Recording":
    """This command knows no modem, so it tries the usual ones.

    A frame proves only the ratio of rate to bandwidth. So unless the bandwidth is given, the name's rate is doubted
    only if it equals the usual bandwidth.
    """
    from mcrim_fast.cli.advice import trials
    from mcrim_fast.cli.plan import Channels, Plan
    from mcrim_fast.modem import Modem
    from mcrim_fast.recordings import reading
    from mcrim_fast.support import checks

    if not recording.other_rates or (bandwidth is None and recording.sample_rate != link_setup.BANDWIDTH):
        return recording
    bandwidth = checks.bandwidth(link_setup.first_of(bandwidth, link_setup.BANDWIDTH))
    channels = Channels([0], False, DEFAULT_SAMPLE_RATE_HZ, bandwidth)
    plan = Plan([Modem(sf) for sf in range(7, 13)], channels)
    return trials.at_its_true_rate(
        plan, recording, lambda rate: reading.read(path, overrides._replace(sample_rate=rate))
    )


def _rereadable(
    path: Path, overrides: "Overrides", bandwidth: float | None, stack: contextlib.ExitStack
) -> "Recording":
    """Each input is read twice, first for its level, so a pipe goes to a temporary file."""
    from mcrim_fast import recordings
    from mcrim_fast.recordings import reading
    from mcrim_fast.recordings.formats import raw
    from mcrim_fast.recordings.source import Source

    recording = reading.read(path, overrides)
    if not files.is_piped(path):
        return _at_its_true_rate(path, overrides, bandwidth, recording)
    # It has no name to remove, which Windows would refuse while a failed run still has it open.
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    dtype = raw.FORMATS["cf32"]
    captures = []
    for event in recording.events():
        if isinstance(event, recordings.Capture):
            captures.append(event)
        else:
            with files.naming(tempfile.gettempdir()):
                copy.write(raw.quantised(event, dtype).data)
                copy.flush()

    def blocks() -> Iterator["Samples"]:
        copy.seek(0)
        source = Source(copy, str(path), size=None, piped=False, stack=stack)
        return raw.next_blocks(source, dtype)

    return recordings.Recording(
        blocks=blocks,
        sample_rate=recording.sample_rate,
        settings=recording.settings,
        captures=captures or recording.captures,
        annotations=recording.annotations,
        datatype=recording.datatype,
        assumptions=recording.assumptions,
    )


def _agreed_rate(inputs: list["Recording"]) -> float | None:
    from mcrim_fast.recordings.recording import is_same_rate

    known = [one.sample_rate for one in inputs if one.sample_rate is not None]
    for rate in known:
        if not is_same_rate(rate, known[0]):
            raise ValueError(f"the inputs must agree in sample rate; got {known[0]} and {rate}")
    return known[0] if known else None


def _shared_settings(inputs: list["Recording"]) -> dict[str, Any]:
    """Return the settings of the first input that has any, with all the users of inputs like it."""
    first = next((recording.settings for recording in inputs if recording.settings), {})
    alike = [recording for recording in inputs if {**recording.settings, "users": 0} == {**first, "users": 0}]
    labelled = [recording for recording in inputs if recording.settings]
    if len(alike) < len(labelled):
        output.say("warning: the inputs differ in modem, bandwidth or offset; the result is labelled as the first")
    return {**first, "users": max(map(link_setup.stored_users, alike))} if first else {}


@options.with_groups
def channel(
    context: Context,
    effects: options.ChannelOptions,
    paths: Annotated[list[Path], Argument(metavar="IN... OUT", help="Recordings, then the result; - is a pipe.")],
    delay: Annotated[str, Option(help=f"Seconds. {_EACH}")] = "0",
    gain_db: Annotated[str, Option(help=_EACH)] = "0",
    cfo_hz: Annotated[str, Option(help=f"Carrier offset. {_EACH}")] = "0",
    clock_ppm: Annotated[str, Option(help=f"How much faster the sender's clock runs. {_EACH}")] = "0",
    fading: Annotated[float | None, Option(metavar="M", help="One Nakagami-m gain for each input.")] = None,
    snr: Annotated[float | None, Option(help="In dB, of the first input at a gain of 0 dB. Default: no noise.")] = None,
    seed: options.Seed = 0,
    sample_rate: options.SampleRate = None,
    bandwidth: options.StoredBandwidth = None,
    format: Annotated[str | None, Option(help="Of a single input, or raw ones: cf32, cs16, cs8 or cu8.")] = None,
    output_format: options.Format = None,
    member: options.Member = None,
    wander: Annotated[
        str | None, Option(metavar="SECONDS:HZ,...", help="Each input's carrier runs smoothly through these offsets.")
    ] = None,
    drop: Annotated[
        str | None,
        Option(metavar="SECONDS:SAMPLES,...", help="The result loses samples; or, if negative, repeats them."),
    ] = None,
    lora: Annotated[str | None, Option(metavar="DB:SF:BANDWIDTH", help=f"Add LoRa traffic. {_INTERFERER}")] = None,
    sweep: Annotated[
        str | None, Option(metavar="DB:SPAN_HZ:HZ_PER_S", help=f"Add a sawtooth sweep. {_INTERFERER}")
    ] = None,
    side: options.Side = None,
) -> None:
    """Mix recordings, with delay, gain, offsets, fading, multipath, interference and noise."""
    import numpy as np

    from mcrim_fast import recordings
    from mcrim_fast.channel import multipath, propagation
    from mcrim_fast.channel.drops import with_drops
    from mcrim_fast.channel.levels import DECIBEL_LIMIT
    from mcrim_fast.channel.noise import NoiseSource
    from mcrim_fast.cli import faults, mixing
    from mcrim_fast.recordings.formats import raw
    from mcrim_fast.recordings.overrides import Overrides, warn_of_overruling
    from mcrim_fast.recordings.recording import has_real_samples
    from mcrim_fast.support import checks

    *sources, out = paths
    if not sources:
        raise ValueError("give at least one input, and then the output")
    if any(map(files.is_address, sources)):
        raise ValueError("this command takes files and pipes, and no radio")
    given_output_format = output_format or raw.implied_by(str(out))
    output_format = recordings.format_for(str(out), output_format)
    count = len(sources)
    rng = np.random.default_rng(seed)
    files.check_outputs(recordings.files_of(out), [name for path in sources for name in recordings.files_of(path)])
    delays_s = _for_each("--delay", delay, count, 0, 3600)
    clocks_ppm = _for_each("--clock-ppm", clock_ppm, count, -1e3, 1e3)
    gains_db = _for_each("--gain-db", gain_db, count, -DECIBEL_LIMIT, DECIBEL_LIMIT)
    gains = 10 ** (np.array(gains_db) / 20)
    flat = options.fading(fading, None, effects.rician)
    if flat:
        gains = gains * flat.gains(count, rng)
    with contextlib.ExitStack() as stack:
        overrides = Overrides(format, member, sample_rate, is_format_for_raw=count > 1, side=side)
        inputs = [_rereadable(source, overrides, bandwidth, stack) for source in sources]
        for source, recording in zip(sources, inputs, strict=True):
            for assumption in recording.assumptions:
                output.say(f"{source}: {options.assuming(assumption, context)}")
        is_real = all(map(has_real_samples, inputs))
        if is_real and given_output_format is None:
            output_format = "rf32"
        output_type = raw.FORMATS[output_format]
        rate = _agreed_rate(inputs) or link_setup.usual_rate(is_real)
        inputs = [mixing.analytic(one) if has_real_samples(one) else one for one in inputs]
        surveys = [mixing.survey(recording) for recording in inputs]
        levels = [survey.levels for survey in surveys]
        shifts_hz = mixing.shifts_hz(surveys, rate)
        inputs = [mixing.aligned(one, rate, shift_hz) for one, shift_hz in zip(inputs, shifts_hz, strict=True)]
        cfos_hz = _for_each("--cfo-hz", cfo_hz, count, -rate / 2, rate / 2, hertz.parsed)
        settings = _shared_settings(inputs)
        if bandwidth is not None:
            warn_of_overruling("bandwidth", bandwidth, settings.get("bandwidth"))
            settings["bandwidth"] = checks.number("bandwidth", bandwidth, 1, rate)
        chip_rate = link_setup.first_of(settings.get("bandwidth"), link_setup.usual_bandwidth(is_real))
        if effects.delay_chips:
            chip_s = 1 / checks.bandwidth(chip_rate)
            extra_s = chip_s * checks.number("--delay-chips", effects.delay_chips, -1e6, 1e6)
            delays_s = [delay_s + extra_s for delay_s in delays_s]

        streams = [one.blocks() for one in inputs]
        if wander is not None:
            streams = list(map(faults.wander(wander, rate).stream, streams))
        headroom = _OVERSHOOT
        multipath_arguments = effects.multipath_arguments(rate)
        if multipath_arguments:
            line = multipath.DelayLine(**multipath_arguments)
            for number, own_rng in enumerate(rng.spawn(count)):
                streams[number] = line.stream(streams[number], levels[number].size, own_rng)
            headroom *= _FADING_PEAK

        variance = 0.0
        if snr is not None:
            if not levels[0].power:
                raise ValueError(f"--snr needs a signal to refer to; {sources[0]} is silent")
            oversampling = rate / checks.number("bandwidth", chip_rate, 1, rate)
            snr_ratio = 10 ** (checks.number("--snr", snr, -100, DECIBEL_LIMIT) / 10)
            variance = levels[0].power * oversampling / snr_ratio
            if raw.is_real(output_type):  # the real part folds the noise below 0 Hz onto the signal
                variance /= 2

        interferers = [
            *([] if lora is None else faults.loras(lora, rate)),
            *([] if sweep is None else faults.sweeps(sweep, rate)),
        ]
        if interferers and not levels[0].power:
            raise ValueError(f"--lora and --sweep need a signal to refer to; {sources[0]} is silent")
        reference_amplitude = math.sqrt(levels[0].power)

        signal_peak = headroom * np.abs(gains) @ [level.peak for level in levels]
        interference_peak = reference_amplitude * sum(10 ** (one.level_db / 20) for one in interferers)
        peak = signal_peak + interference_peak + _NOISE_PEAK * math.sqrt(variance)
        scale = 1 / peak if peak and output_format != "cf32" else 1
        routes = [
            propagation.Route(
                blocks=streams[number],
                size=levels[number].size,
                delay=delays_s[number] * rate,
                clock_ratio=1 + clocks_ppm[number] * 1e-6,
                frequency=cfos_hz[number] / rate,
                gain=gains[number] * scale,
            )
            for number in range(count)
        ]
        size = max(route.end for route in routes)
        drops = [] if drop is None else faults.drops(drop, rate, size)
        captures = mixing.captures(surveys, routes, drops, rate)
        annotations = mixing.annotations(inputs, routes, drops)
        for interferer in interferers:
            blocks = interferer.blocks(_INTERFERER_BLOCK_SAMPLES, *rng.spawn(1))
            routes.append(propagation.Route(blocks, size, 0.0, 1.0, 0.0, reference_amplitude * scale))
        noise = NoiseSource(variance * scale**2, rng) if variance else None
        mix = propagation.mixed(routes, noise)
        if drops:
            mix = with_drops(mix, drops)
        recordings.write(out, mix, rate, output_format, settings, captures=captures, annotations=annotations)
