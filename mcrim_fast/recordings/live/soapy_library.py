"""SoapySDR's C interface, as SoapySDR/Device.h of release 0.8 declares it.

Its makers publish no wheel, and a distribution's Python binding does not load in a venv, so it is called by ctypes.
"""

import ctypes
import ctypes.util
import functools
import glob
import os
import sys
from collections.abc import Mapping
from ctypes import POINTER, c_bool, c_char, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any, NamedTuple

# From Constants.h and Errors.h.
TX = 0
RX = 1
END_BURST = 2
TIMEOUT = -1
CORRUPTION = -3
OVERFLOW = -4
UNDERFLOW = -7

_MIN_API = (0, 8)  # setupStream had other arguments before
_HOW_TO_INSTALL = (
    "install SoapySDR 0.8 and your radio's module, as by `apt install soapysdr-module-all`, "
    "`brew install soapysdr soapyrtlsdr` or `conda install -c conda-forge soapysdr-module-rtlsdr`"
)


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Keywords(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("vals", POINTER(c_char_p)))


def keywords(values: Mapping[str, str]) -> _Keywords:
    strings = c_char_p * len(values)
    return _Keywords(len(values), strings(*map(str.encode, values)), strings(*map(str.encode, values.values())))


class Range(NamedTuple):
    low: float
    high: float


_CHANNEL = c_void_p, c_int, c_size_t  # device, direction, channel
_STREAM = c_void_p, c_void_p  # device, stream
# The result's type, and then the arguments'.
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getAPIVersion": (c_char_p,),
    "SoapySDR_errToStr": (c_char_p, c_int),
    "SoapySDR_free": (None, c_void_p),
    "SoapySDRStrings_clear": (None, c_void_p, c_size_t),
    "SoapySDRDevice_lastStatus": (c_int,),
    "SoapySDRDevice_lastError": (c_char_p,),
    "SoapySDRDevice_makeStrArgs": (c_void_p, c_char_p),
    "SoapySDRDevice_unmake": (c_int, c_void_p),
    "SoapySDRDevice_getDriverKey": (POINTER(c_char), c_void_p),
    "SoapySDRDevice_getHardwareKey": (POINTER(c_char), c_void_p),
    "SoapySDRDevice_getNumChannels": (c_size_t, c_void_p, c_int),
    "SoapySDRDevice_getFullDuplex": (c_bool, *_CHANNEL),
    "SoapySDRDevice_getSampleRateRange": (POINTER(_Range), *_CHANNEL, c_void_p),
    "SoapySDRDevice_setSampleRate": (c_int, *_CHANNEL, c_double),
    "SoapySDRDevice_getSampleRate": (c_double, *_CHANNEL),
    "SoapySDRDevice_getBandwidthRange": (POINTER(_Range), *_CHANNEL, c_void_p),
    "SoapySDRDevice_setBandwidth": (c_int, *_CHANNEL, c_double),
    "SoapySDRDevice_getFrequencyRange": (POINTER(_Range), *_CHANNEL, c_void_p),
    "SoapySDRDevice_setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "SoapySDRDevice_getFrequency": (c_double, *_CHANNEL),
    "SoapySDRDevice_hasGainMode": (c_bool, *_CHANNEL),
    "SoapySDRDevice_setGainMode": (c_int, *_CHANNEL, c_bool),
    "SoapySDRDevice_getGainRange": (_Range, *_CHANNEL),
    "SoapySDRDevice_getGain": (c_double, *_CHANNEL),
    "SoapySDRDevice_setGain": (c_int, *_CHANNEL, c_double),
    "SoapySDRDevice_listGains": (POINTER(c_char_p), *_CHANNEL, c_void_p),
    "SoapySDRDevice_getGainElementRange": (_Range, *_CHANNEL, c_char_p),
    "SoapySDRDevice_getGainElement": (c_double, *_CHANNEL, c_char_p),
    "SoapySDRDevice_setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "SoapySDRDevice_listAntennas": (POINTER(c_char_p), *_CHANNEL, c_void_p),
    "SoapySDRDevice_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "SoapySDRDevice_setupStream": (c_void_p, c_void_p, c_int, c_char_p, c_void_p, c_size_t, c_void_p),
    "SoapySDRDevice_closeStream": (c_int, *_STREAM),
    "SoapySDRDevice_getStreamMTU": (c_size_t, *_STREAM),
    "SoapySDRDevice_activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "SoapySDRDevice_deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "SoapySDRDevice_readStream": (c_int, *_STREAM, c_void_p, c_size_t, c_void_p, c_void_p, c_long),
    "SoapySDRDevice_writeStream": (c_int, *_STREAM, c_void_p, c_size_t, c_void_p, c_longlong, c_long),
    "SoapySDRDevice_readStreamStatus": (c_int, *_STREAM, c_void_p, c_void_p, c_void_p, c_long),
}


def _path() -> str | None:
    """A conda environment's own library comes first, since its modules lie beside it. Python misses Homebrew's."""
    own = sorted(glob.glob(os.path.join(glob.escape(sys.prefix), "lib", "libSoapySDR.*")))
    brewed = glob.glob("/opt/homebrew/lib/libSoapySDR.dylib")
    return next(filter(None, [*own, ctypes.util.find_library("SoapySDR"), *brewed]), None)


def _text(data: bytes | None) -> str:
    return (data or b"").decode(errors="replace")


class Library:
    """Names are those of SoapySDRDevice_NAME."""

    def __init__(self, path: str) -> None:
        self._c = ctypes.CDLL(path)
        self._c.SoapySDR_getAPIVersion.restype = c_char_p
        version = _text(self._c.SoapySDR_getAPIVersion())
        if tuple(map(int, version.split(".")[:2])) < _MIN_API:
            raise OSError(f"SoapySDR {version} is too old; {_HOW_TO_INSTALL}")
        for name, (result, *arguments) in SIGNATURES.items():
            function = getattr(self._c, name)
            function.restype = result
            function.argtypes = arguments

    def call(self, name: str, *arguments: Any) -> Any:
        """Return the call's result. Raise OSError for what the driver has thrown, which is kept for each thread."""
        result = getattr(self._c, f"SoapySDRDevice_{name}")(*arguments)
        if self._c.SoapySDRDevice_lastStatus():
            raise OSError(f"{name} failed: {_text(self._c.SoapySDRDevice_lastError())}")
        return result

    def error(self, name: str, code: int) -> OSError:
        return OSError(f"{name} failed with {_text(self._c.SoapySDR_errToStr(code))}; is the radio unplugged?")

    def ranges(self, name: str, *arguments: Any) -> list[Range]:
        count = c_size_t()
        array = self.call(name, *arguments, ctypes.byref(count))
        ranges = [Range(array[place].minimum, array[place].maximum) for place in range(count.value)]
        self._c.SoapySDR_free(array)
        return ranges

    def string(self, name: str, *arguments: Any) -> str:
        letters = self.call(name, *arguments)
        string = _text(ctypes.string_at(letters))
        self._c.SoapySDR_free(letters)
        return string

    def strings(self, name: str, *arguments: Any) -> list[str]:
        count = c_size_t()
        array = self.call(name, *arguments, ctypes.byref(count))
        strings = [_text(array[place]) for place in range(count.value)]
        self._c.SoapySDRStrings_clear(ctypes.byref(array), count)
        return strings


@functools.cache
def load() -> Library:
    path = _path()
    if path is None:
        raise OSError(f"the SoapySDR library was not found; {_HOW_TO_INSTALL}")
    return Library(path)
