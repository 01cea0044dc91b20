"""Options that several commands share."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from mcrim_fast.cli import hertz

if TYPE_CHECKING:
    from mcrim_fast.channel import Nakagami, Rician
    from mcrim_fast.modem import Modem
    from mcrim_fast.recordings.recording import Assumption

Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]
Seed = Annotated[int, Option(min=0, help="Seed of every random draw.")]
Bandwidth = Annotated[float, hertz.option(help="Chips a second.")]
Format = Annotated[
    str | None, Option(help="Sample type: cf32, cs16, cs8, cu8; real: rf32, rs16. Default: by the ending, or cf32.")
]
SampleRate = Annotated[
    float | None, hertz.option(help="Samples a second. Default: the recording's, or 1M; for real samples, 48k.")
]
StoredBandwidth = Annotated[
    float | None,
    hertz.option(help="Chips a second. Default: the recording's, or 125k; for real samples, 2000."),
]
Member = Annotated[str | None, Option(help="Which recording of an archive, or variable of a MAT-file.")]
Method = Annotated[str, Option(help="How colliding users are decoded: joint, pd-sic or direct.")]
Phases = Annotated[int, Option(help="Trial phases of pd-sic, K.")]
Fading = Annotated[float | None, Option(metavar="M", help="Nakagami-m fading; 1 is Rayleigh. Default: none.")]
FadingPer = Annotated[str | None, Option(help="symbol or frame. Default: symbol, but frame in a collision.")]
Code = Annotated[str | None, Option(help="Of the frames that are sent: ldpc, or rs for Reed-Solomon. Default: ldpc.")]
CodeRate = Annotated[float | None, Option(help="For ldpc, 0.25 to 0.95: lower is slower, and sturdier.")]
RxGain = Annotated[
    float | None, Option("--gain-db", "--gain", help="A radio's, to receive. Default: automatic, if it can.")
]
Antenna = Annotated[str | None, Option(help="For soapy:, by the driver's name for it. Default: the driver's.")]
Ppm = Annotated[float, Option(help="How fast the radio's crystal runs. At -50, signals show 50 ppm high.")]
Side = Annotated[str | None, Option(help="left or right, for a voice radio on one of two channels of sound.")]
Conjugate = Annotated[bool, Option("--conjugate", help="For I and Q swapped, or a mirrored spectrum.")]
Stats = Annotated[bool, Option("--stats", help="At the end, say how each candidate frame ended.")]
_OPTION_FOR = {"sample_rate": "--sample-rate", "center_hz": "--center"}  # by the argument of `recordings.read`
_MAX_PPM = 1000  # no crystal is worse, so a larger value is a mistake


@dataclasses.dataclass
class ModemOptions:
    """None stands for an option that was not given."""

    sf: Annotated[int | None, Option(help="Spreading factor, 3 to 15. Default: 7.")] = None
    rates: Annotated[int | None, Option(help="Chirp rates of each user, P. Default: 4.")] = None
    tones: Annotated[int | None, Option(help="Chirps sent at once, L. Default: 2.")] = None
    first_rate: Annotated[int | None, Option(help="Lowest chirp rate. Default: 1.")] = None
    length: Annotated[int | None, Option(help="The prime N. Default: the smallest above 2**sf.")] = None
    truncate: Annotated[bool | None, Option("--truncate", help="Send only 2**sf samples a symbol.")] = None
    detector: Annotated[str | None, Option(help="glrt, or peak for the paper's rule. Default: glrt.")] = None
    engine: Annotated[str | None, Option(help="auto, fftw or vector. Default: auto.")] = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def modem(self, **defaults: Any) -> "Modem":
        from mcrim_fast.modem import Modem

        return Modem(**{**defaults, **self.given})


@dataclasses.dataclass
class RadioModemOptions(ModemOptions):
    """Frames allow fewer modems than bare symbols do."""

    sf: Annotated[int | None, Option(help="Spreading factor, 5 to 15. Default: 7.")] = None
    truncate: Annotated[bool | None, Option("--truncate", hidden=True)] = None  # refused, with the reason


@dataclasses.dataclass
class ChannelOptions:
    """The effects that `ber` and `channel` share, beside --fading and --cfo-hz."""

    rician: Annotated[float | None, Option(metavar="K", help="Rician fading; K is a power ratio.")] = None
    multipath: Annotated[str | None, Option(help="EPA, EVA, ETU, flat, or taps as SECONDS:DB,SECONDS:DB,...")] = None
    doppler_hz: Annotated[
        float | None, hertz.option(help="Largest Doppler shift of --multipath, or else of flat Rayleigh fading.")
    ] = None
    delay_chips: Annotated[float, Option(help="Timing error.")] = 0

    def multipath_arguments(self, sample_rate: float) -> dict[str, Any] | None:
        """Return the arguments of a `Multipath` or a `DelayLine`, or None if the options ask for neither."""
        from mcrim_fast.channel.multipath import PROFILES
        from mcrim_fast.support import checks

        if self.multipath is None and self.doppler_hz is None:
            return None
        text = "flat" if self.multipath is None else self.multipath
        arguments = {"doppler_hz": self.doppler_hz or 0, "bandwidth": sample_rate}
        for profile in PROFILES:
            if profile.lower() == text.lower():
                return {**arguments, "profile": profile}
        delays_s = []
        gains_db = []
        try:
            for tap in text.split(","):
                delay_s, gain_db = map(float, tap.split(":"))
                delays_s.append(delay_s)
                gains_db.append(gain_db)
        except ValueError:
            rule = f"{', '.join(PROFILES)}, or taps such as 0:-1,16e-6:-7"
            raise ValueError(f"--multipath must be {rule}; got {checks.shown(text)}") from None
        return {**arguments, "delays_s": delays_s, "gains_db": gains_db}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take `ModemOptions` or `ChannelOptions` as one parameter, while Typer sees each of their fields.

    Where the command has a parameter of a field's name, that parameter replaces the field.
    """
    parameters = inspect.signature(command).parameters
    kinds: dict[str, Any] = {
        name: one.annotation for name, one in parameters.items() if dataclasses.is_dataclass(one.annotation)
    }
    fields = {name: inspect.signature(kind).parameters for name, kind in kinds.items()}
    grouped = {name: parameters.get(name, field) for group in fields.values() for name, field in group.items()}
    ungrouped = [one for name, one in parameters.items() if name not in kinds and name not in grouped]
    shown = [*ungrouped, *grouped.values()]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for name, kind in kinds.items():
            arguments[name] = kind(**{field: arguments.pop(field) for field in fields[name] if field not in parameters})
        command(**arguments)

    run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return run


def fading(m: float | None, per: str | None, k: float | None = None) -> "Nakagami | Rician | None":
    from mcrim_fast.channel import Nakagami, Rician

    if m is not None and k is not None:
        raise ValueError("give --fading or --rician, and not both")
    if m is not None:
        return Nakagami(m, per)
    if k is not None:
        return Rician(k, per)
    if per is not None:
        raise ValueError("--fading-per needs --fading or --rician")
    return None


def _start_stop_step(text: str, parse: Callable[[str], float]) -> tuple[float, float, float]:
    match [parse(number) for number in text.split(":")]:
        case [value]:
            return value, value, 1
        case [start, stop]:
            return start, stop, 1
        case [start, stop, step]:
            return start, stop, step
    raise ValueError(f"a range has at most three numbers; got {text!r}")


def numbers(option: str, text: str, max_count: int, parse: Callable[[str], float] = float) -> list[float]:
    values: list[float] = []
    for part in hertz.SPACE_BEFORE_UNIT.sub("", text).replace(",", " ").split() or [""]:
        try:
            start, stop, step = _start_stop_step(part, parse)
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= max_count - len(values):
            raise ValueError(
                f"{option} must be numbers or START:STOP:STEP, separated by commas, "
                f"giving 1 to {max_count} points; got {part!r}"
            )
        values += [round(start + number * step, 10) for number in range(count)]
    return values


def typed(context: Context, **values: Any) -> dict[str, Any]:
    """Return those of these options that the command line gives, and not the ones that have their defaults."""
    sources = {name: context.get_parameter_source(name) for name in values}
    return {name: values[name] for name, source in sources.items() if source and source.name != "DEFAULT"}


def refuse(context: Context, names: Iterable[str], why: str) -> None:
    """Raise an error for the first of these options that the command line gives."""
    given = list(typed(context, **dict.fromkeys(names)))
    if given:
        raise ValueError(f"--{given[0].replace('_', '-')} {why}")


def checked_ppm(ppm: float) -> float:
    from mcrim_fast.support import checks

    return checks.number("--ppm", ppm, -_MAX_PPM, _MAX_PPM)


def assuming(assumption: "Assumption", context: Context) -> str:
    """Say what was assumed, and which of this command's options replace it."""
    offered = {name for parameter in context.command.params for name in parameter.opts}
    names = [_OPTION_FOR[argument] for argument in assumption.arguments if _OPTION_FOR[argument] in offered]
    remedy = f"; to change that, give {' or '.join(names)}" if names else ""
    return f"assuming {assumption}{remedy}"
