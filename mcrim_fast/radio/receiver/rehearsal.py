"""A short, crowded scene that makes a receiver use all its kernels, so that none compiles while a radio waits."""

import numpy as np

from mcrim_fast.channel.interferers import FSK, LoRaTraffic
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync import tracking
from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.receiver import Receiver
from mcrim_fast.radio.transmitter import Transmitter

_RATE = 500e3
_SNRS_DB = (25, -7, -8, -8.5, -9, -9.5)  # the weak frames call for lists


def rehearse(modem: Modem, method: str) -> None:
    rng = np.random.default_rng(0)
    modem = Modem(detector=modem.detector, engine=modem.engine)
    frame = Transmitter(modem, 0, _RATE).frame(bytes(range(32)))
    frame = np.pad(frame / np.sqrt(np.mean(np.square(np.abs(frame)))), 4000)
    signal = np.concatenate([frame * 10 ** (snr_db / 20) for snr_db in _SNRS_DB])
    air = (signal + 2**0.5 * rng.standard_normal(2 * signal.size).view(complex)).astype(np.complex64)
    receiver = Receiver(modem, 2, _RATE, offset_hz=1, method=method)
    for interferer in (FSK(_RATE, 36, 2e4), LoRaTraffic(_RATE, 36, 3e3, 7)):
        receiver.feed(interferer(air[None, : 2 * frame.size].copy(), rng)[0])
    for symbols in (1, 32):  # as for a frame's last symbol, or an echo
        Modem(engine=modem.engine).detect(air[: symbols * modem.length])
    tracking.total_evidence(frame_iteration.snrs_of(*[air[None, : modem.length]] * 2))  # as when an echo takes over
    receiver.feed(air)
    receiver.flush()
