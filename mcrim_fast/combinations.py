"""The names that a Transmitter's pickle from release 0.1 asks for. Nothing else imports this."""

import sys

from mcrim_fast.kernels.mapping import unranking
from mcrim_fast.modem.combinations import Combinations

__all__ = ["Combinations"]

# The state of a pickled `Combinations`, which is read after its class, names its table under this module.
sys.modules["mcrim_fast.kernels.combinadic"] = unranking
