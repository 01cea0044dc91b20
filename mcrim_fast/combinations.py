"""The name that a Transmitter's pickle from release 0.1 asks for. Nothing else imports this."""

from mcrim_fast.modem.combinations import Combinations

__all__ = ["Combinations"]
