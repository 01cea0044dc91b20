"""`mcrim tx`."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, cast

from typer import Argument, Context, Option

from mcrim_fast.cli import hertz, link_setup, options, output, radio_setup
from mcrim_fast.support import files
from mcrim_fast.support.defaults import DEFAULT_SAMPLE_RATE_HZ

if TYPE_CHECKING:
    from mcrim_fast.radio import Transmitter
    from mcrim_fast.support.arrays import Samples


class _Frames:
    """The frames of a file, and how much they have held so far."""

    def __init__(self, transmitter: "Transmitter", file: Path, frame_bytes: int) -> None:
        self._transmitter = transmitter
        self._file = file
        self._frame_bytes = frame_bytes
        self.count = 0
        self.payload_bytes = 0
        self.samples = 0

    def __iter__(self) -> Iterator["Samples"]:
        with files.opened(self._file) as self._source:
            for frame in self._transmitter.frames(cast(BinaryIO, self), self._frame_bytes):
                self.count += 1
                self.samples += frame.size
                yield frame

    def read(self, size: int) -> bytes:
        payload = self._source.read(size)
        self.payload_bytes += len(payload)
        return payload


@options.with_groups
def tx(
    context: Context,
    chosen: options.RadioModemOptions,
    file: Annotated[Path, Argument(help="Any file, or - for a pipe.")],
    out: Annotated[str, Argument(help="A .sigmf, .wav, .cf32, .cs16, .cs8 or .cu8; -; soapy:ARGS; or audio:DEVICE.")],
    user: Annotated[int, Option(help="Whose chirp rates to send on: 0, 1, ...")] = 0,
    sample_rate: Annotated[float, hertz.option(help="Samples a second; if real, 48k.")] = DEFAULT_SAMPLE_RATE_HZ,
    bandwidth: Annotated[float, hertz.option(help="Chips a second; if real, 2000.")] = link_setup.BANDWIDTH,
    offset_hz: Annotated[float, hertz.option(help="How far above the centre to send; for real samples, 1500.")] = 0,
    coding: Annotated[int | None, Option(help="Picks rs. 0 to 4: wrong symbols that a codeword survives.")] = None,
    frame_bytes: Annotated[int, Option(min=1, max=255, help="Payload of each frame.")] = 255,
    gap: Annotated[float, Option(help="Seconds of silence between frames.")] = 0,
    format: options.Format = None,
    level_db: Annotated[float, Option(help="Scales the samples: -24.1 fits a 12-bit converter in cs16.")] = 0,
    pad: Annotated[float, Option(help="Seconds of silence before the first frame and after the last.")] = 0,
    center: Annotated[
        float | None, hertz.option("--center", "--centre", help="For a radio, or for SigMF to keep.")
    ] = None,
    code: options.Code = None,
    code_rate: options.CodeRate = None,
    frequency: radio_setup.Frequency = None,
    gain_db: Annotated[float | None, Option("--gain-db", "--gain", help="For soapy:. Default: the driver's.")] = None,
    antenna: options.Antenna = None,
    ppm: options.Ppm = 0,
    rigctld: radio_setup.Rigctld = None,
    tx_delay: radio_setup.TxDelay = None,
    side: options.Side = None,
) -> None:
    """Turn a file into numbered frames, and write their samples or send them.

    You answer for the licence, the band and the power with which you transmit.
    """
    from mcrim_fast import recordings
    from mcrim_fast.cli.plan import Channels
    from mcrim_fast.jit import ahead, catalog
    from mcrim_fast.radio import Transmitter
    from mcrim_fast.recordings.formats import raw
    from mcrim_fast.recordings.live import devices
    from mcrim_fast.recordings.live.device import Settings, Tuning
    from mcrim_fast.recordings.recording import silence
    from mcrim_fast.support import checks

    radio_setup.refuse_for(out, context)
    if devices.is_radio(out) and frequency is None:
        raise ValueError("a radio transmits only with an explicit --frequency")
    if devices.is_device(out):
        devices.require_library(out)
        is_real = devices.is_sound_card(out)
    else:
        files.refuse_address(out)
        out = str(Path(out))
        files.check_outputs(recordings.files_of(out), [file])
        is_real = raw.is_real(raw.FORMATS[recordings.format_for(out, format)])
    if str(file) != "-":
        files.check_readable(file)
    given = options.typed(context, sample_rate=sample_rate, bandwidth=bandwidth, offset_hz=offset_hz)
    sample_rate, bandwidth, offset_hz = link_setup.band(
        is_real, given.get("sample_rate"), given.get("bandwidth"), given.get("offset_hz")
    )
    place = radio_setup.place(Channels([offset_hz], False, sample_rate, bandwidth, ppm), frequency, center)
    if is_real:
        link_setup.check_real_channel(sample_rate, bandwidth, place.tuning_hz)
    tuning = Tuning(place.center_hz, radio_setup.checked_gain("--gain", gain_db), antenna)
    level = radio_setup.gain_of(level_db)
    tx_delay = radio_setup.checked_tx_delay(tx_delay)
    settings = Settings(sample_rate, tx=tuning, tx_delay_s=tx_delay, rigctld=rigctld, level=level, side=side)
    setup = link_setup.Setup(chosen.modem(), sample_rate, bandwidth, place.offset_hz, user + 1)
    ahead.compile_job(catalog.TRANSMITTING)
    transmitter = Transmitter(setup.modem, user, place.true_rate, bandwidth, place.tuning_hz, coding, code, code_rate)
    gap_samples = round(checks.number("gap", gap, 0, 3600) * sample_rate)
    pad_samples = round(checks.number("pad", pad, 0, 3600) * sample_rate)
    frames = _Frames(transmitter, file, frame_bytes)

    def padded(parts: Iterable["Samples"]) -> Iterator["Samples"]:
        yield from silence(pad_samples)
        for number, frame in enumerate(parts):
            yield from silence(gap_samples if number else 0)
            yield frame
        yield from silence(pad_samples)

    transmissions = 1
    if devices.is_device(out):
        with devices.open_device(out, settings) as device:
            if not device.can_send:
                raise ValueError(f"{out}: this radio only receives")
            if gap or files.is_piped(file):  # the transmitter is off in a gap, and while a pipe brings nothing
                for number, frame in enumerate(frames):
                    time.sleep(gap if number else 0)
                    device.send(padded([frame]))
                transmissions = frames.count
            else:
                device.send(padded(frames))
    else:
        captures = [recordings.Capture(0, place.center_hz)]
        scaled = (frame * level for frame in frames)
        recordings.write(out, padded(scaled), sample_rate, format, setup.settings, captures=captures)
    samples = frames.samples + (frames.count - 1) * gap_samples + 2 * transmissions * pad_samples
    sent = f"{output.counted(frames.payload_bytes, 'byte')} in {output.counted(frames.count, 'frame')}"
    output.say(f"{sent}, {samples / sample_rate:.4g} s")
