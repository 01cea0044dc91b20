"""A short, crowded scene that makes a receiver use all its kernels, so that none compiles while a radio waits."""

import numpy as np

from mcrim_fast.channel.interferers import FSK, LoRaTraffic
from mcrim_fast.kernels.estimation import symbol_gains
from mcrim_fast.modem import Modem
from mcrim_fast.radio.receiver.receiver import Receiver
from mcrim_fast.radio.transmitter import Transmitter

_RATE_HZ = 500e3
_SNRS_DB = (25, -7, -8, -8.5, -9, -9.5)  # the weak frames call for list decoding
_INTERFERER_DB = 36  # over the noise, and well over the strongest frame


def rehearse(modem: Modem, method: str) -> None:
    rng = np.random.default_rng(0)
    modem = Modem(detector=modem.detector, engine=modem.engine)
    frame = Transmitter(modem, 0, _RATE_HZ).frame(bytes(range(32)))
    frame /= np.sqrt(np.mean(np.square(np.abs(frame))))
    frame = np.pad(frame, 4000)
    signal = np.concatenate([frame * 10 ** (snr_db / 20) for snr_db in _SNRS_DB])
    noise = 2**0.5 * rng.standard_normal(2 * signal.size).view(complex)  # of unit power in the bandwidth
    air = (signal + noise).astype(np.complex64)
    receiver = Receiver(modem, 2, _RATE_HZ, offset_hz=1, method=method)  # any offset brings the mixer in
    for interferer in (FSK(_RATE_HZ, _INTERFERER_DB, 2e4), LoRaTraffic(_RATE_HZ, _INTERFERER_DB, 3e3, 7)):
        two_frames = air[None, : 2 * frame.size].copy()
        receiver.feed(interferer(two_frames, rng)[0])
    receiver.feed(air)
    receiver.flush()
    # The scene does not call for these, which a frame's last symbol and a path switch use.
    for symbols in (1, 32):
        Modem(engine=modem.engine).detect(air[: symbols * modem.length])
    one_symbol = air[None, : modem.length]
    symbol_gains.evidence(symbol_gains.snrs_against(one_symbol, one_symbol))
