"""Telling by its first bytes that a file is more than bare samples."""

import re
import warnings
import zlib

from mcrim_fast.recordings.source import Source

HEAD_BYTES = 512  # tar's mark lies within these
# Nothing in these reads as samples.
_PACKED = {
    "gzip": rb"\x1f\x8b\x08[\0-\x1f]",
    "xz": rb"\xfd7zXZ\0",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "LZ4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK\x03\x04",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "FLAC": rb"fLaC[\0\x80]",
    "Ogg": rb"OggS\0",
    "MP3": rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}|\xff[\xe2-\xfb].{11,36}(Xing|Info)\0\0\0",
    "MP4": rb"\0\0\0.ftyp",
    "Matroska": rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86",
}
# These may hold plain samples behind a header.
_WRAPPED = {
    "WAV": rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    "Wave64": rb"riff\x2e\x91\xcf\x11",
    "AIFF": rb"FORM....AIF[FC]",
    "AU": rb"\.snd\0\0",
    "CAF": rb"caff\0\x01",
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "Octave text": rb"# Created by Octave",
    "HDF5": rb"\x89HDF\r\n\x1a\n",
    "tar": rb".{257}ustar",
    "File Meta Sink": rb"[\x07\x09]\x07\x02\0[\x01-\x10](strt|bytes|cplx|type|size|rx_time|rx_rate|version)",
    "pickle": rb"\x80[\x04\x05]\x95....\0\0\0\0.{0,8}\x8c.numpy",
    "JSON": rb'(\xef\xbb\xbf)?\s*\{\s*"[\w:]{4}',
}


def kind_of(head: bytes) -> str | None:
    if len(head) >= 32 and zlib.crc32(head[:28]).to_bytes(4, "little") == head[28:32]:
        return "SDRangel"
    for kind, start in (_PACKED | _WRAPPED).items():
        if re.match(start, head, re.DOTALL):
            return kind
    return None


def check_bare(source: Source, insisted: bool) -> None:
    """Refuse a container. A user who `insisted` on the sample type may read through a header, with a warning."""
    kind = kind_of(source.peek(HEAD_BYTES))
    if kind is None:
        return
    if not insisted or kind in _PACKED:
        raise ValueError(f"it holds {kind} data, not raw samples; unpack or convert it first")
    warnings.warn(
        f"{source.label} has a {kind} header, which is read as samples because a format was given", stacklevel=2
    )
