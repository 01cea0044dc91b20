"""`mcrim ber`."""

import contextlib
import functools
import json
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Exit, Option

from mcrim_fast.cli import hertz, options, output, stopping
from mcrim_fast.support import files

if TYPE_CHECKING:
    from mcrim_fast.channel.effects import Effect
    from mcrim_fast.channel.fading import Fading
    from mcrim_fast.simulation import Curve
    from mcrim_fast.support.arrays import Doubles

# Each baseline's class, and the options that it takes besides --sf.
_BASELINES = {
    "lora": ("LoRa",),
    "zadoff-chu": ("ZadoffChu", "first_rate"),
    "fscss-im": ("FSCSSIM", "tones"),
    "gcss": ("GCSS", "groups"),
    "ics-lora": ("ICSLoRa",),
    "ssk-lora": ("SSKLoRa",),
    "dcrk-lora": ("DCRKLoRa", "rates"),
    "psk-lora": ("PSKLoRa", "phases"),
    "do-lora": ("DOLoRa",),
    "iq-lora": ("IQLoRa",),
    "tdm-lora": ("TDMLoRa",),
    "layered-css": ("LayeredCSS", "layers"),
    "orthora-model": ("OrthoRaModel", "users", "streams"),
    "fliplora-model": ("FlipLoRaModel", "users"),
}
_NEVER_REFUSED = ("method", "phases")  # so that one command line can loop over the schemes
_CONNECT_S = 10
_CLOSE_S = 0.3
_MIN_PLOTTED_BER = 1e-12  # of the theory, which would else stretch the axis


def _scheme(name: str, chosen: options.ModemOptions, more: dict[str, Any]) -> Any:
    """Build the scheme from the options that the user gave. For all others, each scheme has its own default."""
    from mcrim_fast import baselines
    from mcrim_fast.gateway import Gateway
    from mcrim_fast.support import checks

    given = chosen.given | more
    if checks.choice("--scheme", name, ["mcr-im", *_BASELINES]) == "mcr-im":
        _refuse_others(name, given, [*vars(chosen), "users"])
        gateway = Gateway(chosen.modem(), **{"users": 1, **more})
        return gateway if gateway.users > 1 else gateway.modems[0]
    class_name, *takes = _BASELINES[name]
    _refuse_others(name, given, ["sf", *takes])
    arguments = {option.removeprefix("first_"): given[option] for option in ("sf", *takes) if option in given}
    return getattr(baselines, class_name)(**arguments)


def _refuse_others(scheme: str, given: dict[str, Any], takes: list[str]) -> None:
    for option in given:
        if option not in (*takes, *_NEVER_REFUSED):
            raise ValueError(f"--{option.replace('_', '-')} does not apply to --scheme {scheme}")


def _channel(effects: options.ChannelOptions, cfo_hz: float, bandwidth: float) -> list["Effect"]:
    from mcrim_fast.channel import Multipath, Offsets

    chain: list[Effect] = []
    multipath = effects.multipath_arguments(bandwidth)
    if multipath:
        chain.append(Multipath(**multipath))
    if cfo_hz or effects.delay_chips:
        chain.append(Offsets(cfo_hz, effects.delay_chips, bandwidth))
    return chain


def _ebn0_levels(scheme: Any, ebn0: str | None, snr: str | None) -> "Doubles":
    import numpy as np

    from mcrim_fast.channel.levels import MAX_LEVELS, ebn0_from_snr
    from mcrim_fast.simulation.schemes import senders_of

    if snr is None:
        return np.array(options.numbers("--ebn0", "0:5" if ebn0 is None else ebn0, MAX_LEVELS))
    snr_db = np.array(options.numbers("--snr", snr, MAX_LEVELS))
    return ebn0_from_snr(senders_of(scheme)[0], snr_db)


def _check_outputs(curves: list[Path], checkpoint: Path | None, plot: Path | None) -> None:
    from mcrim_fast.support import plots

    # A checkpoint is a saved curve, so those may share a name.
    distinct = {files.canonical(path): path for path in [*curves, checkpoint] if path}
    paths = [path for path in [*distinct.values(), plot] if path]
    files.check_outputs(path.absolute() if str(path) == "-" else path for path in paths)  # here "-" is a plain name
    if plot:
        plots.check_path(plot)


def _theory(scheme: Any, ebn0_db: Any, fading: "Fading | None") -> tuple[str, "Doubles"]:
    from mcrim_fast.analysis import error_rates
    from mcrim_fast.modem.tone_modem import ToneModem, core_of

    if not isinstance(scheme, ToneModem):
        raise ValueError("--theory has no formula for colliding users")
    if core_of(scheme).is_orthogonal:
        return "exact", error_rates.exact_ber(scheme, ebn0_db, fading)
    if scheme.parameters.get("detector") == "glrt":
        output.say(
            'the closed form describes "peak", which "glrt" beats; add --detector peak to compare like with like'
        )
    return 'closed form, "peak"', error_rates.closed_form_ber(scheme, ebn0_db, fading)


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask; install with: pip install ".[cluster]"') from None
    before = logging.root.manager.disable
    logging.disable()  # Dask logs a traceback for each fault that we report in one line
    try:
        with stopping.within(0):
            client = Client(address, timeout=_CONNECT_S)
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=_CLOSE_S)
    finally:
        logging.disable(before)


def _plot(curve: "Curve", axis: str, theory: "tuple[str, Doubles] | None", path: Path) -> None:
    from mcrim_fast.support import plots

    axes = curve.plot(axis=axis, label="simulated, 95% interval")
    if theory:
        label, rates = theory
        points = sorted(zip(getattr(curve, axis), rates, strict=False))
        shown = [(level, rate) for level, rate in points if rate > _MIN_PLOTTED_BER]
        axes.plot([level for level, _ in shown], [rate for _, rate in shown], "k--", label=label)
        plots.legend(axes)
    axes.figure.suptitle(curve.configuration["scheme"], fontsize="small", wrap=True)
    plots.save(axes.figure, path)


@options.with_groups
def ber(
    context: Context,
    chosen: options.ModemOptions,
    effects: options.ChannelOptions,
    ebn0: Annotated[str | None, Option(help="Eb/N0 in dB: 0:20:2 (both ends count) or -1,0,3. Default: 0:5.")] = None,
    snr: Annotated[str | None, Option(help="SNR per chip in dB, in place of --ebn0.")] = None,
    scheme: Annotated[str, Option(help=f"mcr-im, {', '.join(_BASELINES)}.")] = "mcr-im",
    users: Annotated[int | None, Option(help="How many collide. Default: 1, but 2 in the models.")] = None,
    method: options.Method = "joint",
    phases: Annotated[int, Option(help="Trial phases of pd-sic, K; or the points of psk-lora, by default 4.")] = 8,
    groups: Annotated[int | None, Option(help="Groups of gcss. Default: 2.")] = None,
    streams: Annotated[int | None, Option(help="Parallel frames of orthora-model. Default: 1.")] = None,
    fading: options.Fading = None,
    fading_per: options.FadingPer = None,
    importance: Annotated[bool, Option("--importance", help="Sample rare errors more often, for low rates.")] = False,
    frame_symbols: Annotated[int | None, Option(help="Default: 10, but 6 in a collision.")] = None,
    min_errors: Annotated[int, Option(help="Stop a point after this many independent errors.")] = 200,
    max_symbols: Annotated[float, Option(help="Stop a point after this many symbols.")] = 1e8,
    max_seconds: Annotated[float | None, Option(help="Stop a point after this time.")] = None,
    seed: options.Seed = 0,
    checkpoint: Annotated[Path | None, Option(help="Keep progress in this file, and go on from it.")] = None,
    threads: Annotated[int | None, Option(help="Local threads. Default: all cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    theory: Annotated[bool, Option("--theory", help="Add the closed form to the table and the plot.")] = False,
    out: Annotated[list[Path] | None, Option("--output", help="Save the curve as .json or .csv; may repeat.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the curve into a .png, .pdf or .svg.")] = None,
    bandwidth: options.Bandwidth = 125e3,
    as_json: options.Json = False,
    cfo_hz: Annotated[float, hertz.option(help="Carrier offset.")] = 0,
    layers: Annotated[int | None, Option(help="Layers of layered-css. Default: 2.")] = None,
) -> None:
    """Simulate error rates over Eb/N0 or SNR, with 95% intervals."""
    from mcrim_fast.cli.sweep_table import SweepTable
    from mcrim_fast.simulation.sweep import Sweep
    from mcrim_fast.support import checks

    if ebn0 is not None and snr is not None:
        raise ValueError("give either --ebn0 or --snr")
    more = options.typed(
        context, users=users, method=method, phases=phases, groups=groups, streams=streams, layers=layers
    )
    link: Any = _scheme(scheme, chosen, more)
    model = options.fading(fading, fading_per, effects.rician)
    axis = "ebn0_db" if snr is None else "snr_db"
    chain = _channel(effects, cfo_hz, bandwidth)
    if theory and chain:
        raise ValueError("--theory has no formula for multipath, Doppler or offsets")
    levels = _ebn0_levels(link, ebn0, snr)
    _check_outputs(out or [], checkpoint, plot)
    predicted = _theory(link, levels, model) if theory else None
    predicted_ber = predicted[1] if predicted else None
    printer = output.Printer(outlives_reader=bool(out or plot or checkpoint))
    table = SweepTable(axis, checks.bandwidth(bandwidth), predicted_ber, None if as_json else printer)
    sweep = Sweep(
        link,
        ebn0_db=levels,
        fading=model,
        channel=chain,
        seed=seed,
        min_errors=min_errors,
        max_symbols=max_symbols,
        max_seconds=max_seconds,
        frame_symbols=frame_symbols,
        importance=importance,
        checkpoint=checkpoint,
        threads=threads,
    )

    def write_results() -> None:
        if not table.curve:  # the sweep has not begun, or has no point
            return
        curve = sweep.curve()
        writers: list[Callable[[], object]] = [functools.partial(curve.save, path) for path in out or []]
        if plot:
            writers.append(lambda: _plot(curve, axis, predicted, plot))
        if as_json:
            writers.append(lambda: printer(json.dumps({**sweep.document(), "rows": table.rows_of(curve)})))
        output.write_each(writers)

    with stopping.within(stopping.SAVING), contextlib.ExitStack() as afterwards:
        afterwards.callback(write_results)
        with _client(scheduler) as client, table, stopping.cut_short_after(0):
            sweep.run(client, table.show)
    printer.finish()
    if stopping.asked():
        output.say("interrupted" + ("; the same command goes on from the checkpoint" if checkpoint else ""))
        raise Exit(output.INTERRUPTED)
