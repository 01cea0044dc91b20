"""What `tx` and `tnc` share: where a sender's signal lies, and how its radio is tuned for that."""

from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Context, Option

from mcrim_fast.cli import hertz, options

if TYPE_CHECKING:
    from mcrim_fast.cli.plan import Channels

Frequency = Annotated[float | None, hertz.option(help="Of the signal, such as 868.1M. A radio needs it to send.")]
Rigctld = Annotated[str | None, Option(metavar="HOST:PORT", help="Key a voice radio through Hamlib. Default: by VOX.")]
TxDelay = Annotated[
    float | None, Option(help="Seconds from keying up to the first frame. Default: 0.005, or 0.3 for a sound card.")
]
_MAX_TX_DELAY_S = 10
_MAX_GAIN_DB = 200


class Place(NamedTuple):
    center_hz: float | None  # that the radio is told
    offset_hz: float  # of the signal, as it would be with a true crystal
    tuning_hz: float  # the offset that makes up for the crystal
    true_rate: float


def place(channels: "Channels", frequency_hz: float | None, center_hz: float | None) -> Place:
    """Return where the one channel lies. Any two of its offset, its frequency and the centre give the third."""
    from mcrim_fast.radio.band import Band
    from mcrim_fast.recordings.recording import MAX_HZ, checked_center
    from mcrim_fast.support import checks

    (offset_hz,) = channels.hz
    options.checked_ppm(channels.ppm)
    hertz.check_radio([frequency_hz], center_hz)
    if center_hz is not None:
        checked_center("--center", center_hz)
    if frequency_hz is not None:
        checks.number("--frequency", frequency_hz, 1, MAX_HZ)
        if center_hz is None:
            center_hz = frequency_hz - offset_hz
        elif offset_hz:
            raise ValueError("give two of --frequency, --center and --offset-hz, and not all three")
        else:
            offset_hz = frequency_hz - center_hz
    if channels.ppm and center_hz is None:
        raise ValueError("--ppm needs --frequency or --center")
    Band(channels.sample_rate, channels.bandwidth, offset_hz)
    tuning_hz = offset_hz + channels.error_hz(center_hz)
    if channels.ppm and channels.true_rate == channels.sample_rate:
        raise ValueError("--ppm needs room to shift the signal; raise --sample-rate")
    Band(channels.true_rate, channels.bandwidth, tuning_hz)  # a signal that does not fit is not sent somewhere else
    return Place(center_hz, offset_hz, tuning_hz, channels.true_rate)


def refuse_for(name: str, context: Context) -> None:
    """Refuse the options that would do nothing for this device or file."""
    from mcrim_fast.recordings.live import devices

    if devices.is_sound_card(name):
        options.refuse(context, ["frequency", "center", "ppm"], "is not for a voice radio, which is tuned on the radio")
    else:
        options.refuse(context, ["rigctld", "side"], "is for audio:DEVICE alone")
    if not devices.is_radio(name):
        options.refuse(context, ["gain_db", "tx_gain_db", "antenna", "tx_antenna"], "is for soapy:ARGS alone")
    if devices.is_device(name):
        options.refuse(context, ["format"], "is not for a device, whose driver converts the samples")
    else:
        options.refuse(context, ["tx_delay"], "is for a device; for silence in a file, give --pad")


def checked_tx_delay(seconds: float | None) -> float | None:
    from mcrim_fast.support import checks

    return None if seconds is None else checks.number("--tx-delay", seconds, 0, _MAX_TX_DELAY_S)


def checked_gain(option: str, gain_db: float | None) -> float | None:
    from mcrim_fast.support import checks

    return None if gain_db is None else checks.number(option, gain_db, -_MAX_GAIN_DB, _MAX_GAIN_DB)


def gain_of(level_db: float) -> float:
    from mcrim_fast.support import checks

    return float(10 ** (checks.number("level_db", level_db, -120, 0) / 20))
