"""Bits to one user's symbols, and back. Other packages get a modem's tables and kernels through `core_of`."""

from mcrim_fast.modem.core import Core
from mcrim_fast.modem.mcr_im import Modem, checked_modem, checked_sf, for_user, for_users, prime_length, user_bytes
from mcrim_fast.modem.tone_modem import ToneModem, checked_tone_modem, core_of, has_own_detector

__all__ = [
    "Core",
    "Modem",
    "ToneModem",
    "checked_modem",
    "checked_sf",
    "checked_tone_modem",
    "core_of",
    "for_user",
    "for_users",
    "has_own_detector",
    "prime_length",
    "user_bytes",
]
