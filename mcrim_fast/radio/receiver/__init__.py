"""A stream of samples to packets. docs/receiver.md explains each stage; `kernels/thresholds.py` has the tuned numbers.

receiver, wideband   the public objects
stream               one stream's channels, and the threads that share them
front_end, excision  from the radio's samples to one channel's, without other systems' signals
scheduling           the order of all stages below, on the channel's `residual`
search, acquisition  from samples to candidates, and from candidates to frames
decoding             one frame, with its `frame_state`; `ldpc_decoding` and `rs_decoding` add each code's part
cancellation         iterations on overlapping frames, with `recovery` for those that are stuck
duplicates, aliases  frames that are not reported; `spurs` does the same across channels
packets, stats       what is reported, with `noise_floor` for the SNR
"""

from mcrim_fast.radio.receiver.packets import Packet
from mcrim_fast.radio.receiver.receiver import Receiver
from mcrim_fast.radio.receiver.wideband import WidebandReceiver

__all__ = ["Packet", "Receiver", "WidebandReceiver"]
