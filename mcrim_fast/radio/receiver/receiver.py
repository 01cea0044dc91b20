"""The receiver for one channel and one spreading factor."""

from typing import Any

from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.wideband import WidebandReceiver


class Receiver(WidebandReceiver):
    """Finds and decodes the frames of users 0 to `users` - 1, also where they overlap.

    users: by default 32, or as many as the chirp rates and the memory allow.
    sample_rate, bandwidth, offset_hz: as for `Transmitter`. Carriers may be off by a quarter of the bandwidth.
    method, phases: as for `Gateway`.
    conjugate: for a stream whose spectrum is mirrored, as when I and Q are swapped.
    low_latency: report a clean frame within 32 symbols of its end, for more CPU time. The others come no later than
        without it, so packets may overtake one another.

    The packets do not depend on how the stream is cut into chunks. One thread at a time may use a receiver.

    >>> from mcrim_fast import Transmitter
    >>> receiver = Receiver(Modem())
    >>> packets = receiver.feed(Transmitter(Modem(), user=3).frame(b"payload")) + receiver.flush()
    >>> [(packet.user, packet.payload, packet.crc_ok) for packet in packets]
    [(3, b'payload', True)]
    """

    def __init__(
        self,
        modem: Modem,
        users: int | None = None,
        sample_rate: float = 1e6,
        bandwidth: float = 125e3,
        offset_hz: float = 0,
        method: str = "joint",
        phases: int = 8,
        conjugate: bool = False,
        low_latency: bool = False,
    ) -> None:
        super().__init__(
            [modem],
            [offset_hz],
            users,
            sample_rate,
            bandwidth,
            1,
            method=method,
            phases=phases,
            conjugate=conjugate,
            low_latency=low_latency,
        )

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        (modem,) = arguments.pop("modems")
        (offset_hz,) = arguments.pop("offsets_hz")
        del arguments["threads"]
        return {"modem": modem, "offset_hz": offset_hz, **arguments}
