"""The schemes that the paper compares with, on the kernels and with the energy convention of `Modem`."""

from mcrim_fast.baselines.orthora import OrthoRaModel
from mcrim_fast.baselines.single_user import FSCSSIM, GCSS, LoRa, ZadoffChu

__all__ = ["FSCSSIM", "GCSS", "LoRa", "OrthoRaModel", "ZadoffChu"]
