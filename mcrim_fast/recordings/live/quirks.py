"""The drivers that must be known by name. docs/drivers.md says what their sources show."""

from collections.abc import Iterable
from typing import NamedTuple

LARGEST_BUFFER_SAMPLES = 131_072  # a HackRF's USB transfer
# Every stream gets these, since a driver ignores the arguments of another.
# Over UDP, SoapyRemote loses samples without a word. Its small MTU is kept, as the sign of a network.
STREAM_ARGUMENTS = {"remote:prot": "tcp", "remote:mtu": "1500"}
ONCE_CALIBRATED = {"skipCal": "true"}  # or each new stream calibrates a LimeSDR again, which disturbs its receiver


class Quirks(NamedTuple):
    buffer_samples: int = 0  # of the radio, where the MTU may be less; 0 if the MTU tells
    filter_share: float = 1.0  # the analog bandwidth, as a share of the sample rate
    min_advised_rate: float = 0.0
    keeps_streams: bool = False  # since each new one recalibrates the radio, and an idle one does not transmit
    leaks_when_idle: bool = False  # its transmitter is enabled from opening to closing
    counts_gain_down: bool = False


# By a word in the name of the driver, of the hardware or of a gain element.
_TABLE = {
    ("hackrf",): Quirks(buffer_samples=LARGEST_BUFFER_SAMPLES, filter_share=0.75, min_advised_rate=8e6),
    ("lime",): Quirks(leaks_when_idle=True),
    ("uhd", "usrp", "b200"): Quirks(keeps_streams=True),
    ("ifgr",): Quirks(counts_gain_down=True),  # SDRplay's "IF gain reduction"
    ("pluto", "bladerf"): Quirks(),  # so that their small buffers are believed over a network too
}


def known_for(names: Iterable[str]) -> Quirks | None:
    text = " ".join(names).lower()
    return next((quirks for words, quirks in _TABLE.items() if any(word in text for word in words)), None)
