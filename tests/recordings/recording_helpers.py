import io
import os
import shutil
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib

import numpy as np
import pytest
from airwaves import good, receive

from mcrim_fast import Modem, recordings

RATE = 250_000


def stored(iq, datatype):
    letter, bits = datatype[1], int(datatype[2:].partition("_")[0])
    values = iq.view(np.float32).astype(float)
    if letter != "f":
        values = np.floor(values * 2 ** (bits - 1) + (2 ** (bits - 1) if letter == "u" else 0.5))
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{letter}{bits // 8}").tobytes()


def assert_holds(path, iq, rate=RATE, format=None):
    recording = recordings.read(path, format)
    samples = np.concatenate(list(recording.blocks()))
    assert (samples.dtype, recording.sample_rate) == (np.complex64, rate)
    np.testing.assert_allclose(samples, iq, atol=0.012)  # a step of 8 bits in both I and Q
    assert good(receive(samples, Modem(), RATE)) == [(1, b"on disk")]


def floats_of(path, format=None):
    return np.concatenate(list(recordings.read(path, format).blocks())).view(np.float32)


def pmt(value):
    """Serialised as GNU Radio 3.10 does."""
    match value:
        case bool():
            return bytes([not value])
        case int():
            return struct.pack(">BQ", 11, value)
        case float():
            return struct.pack(">Bd", 4, value)
        case str():
            return struct.pack(">BH", 2, len(value)) + value.encode()
        case tuple():
            return struct.pack(">BI", 12, len(value)) + b"".join(map(pmt, value))
    return b"".join(b"\x09\x07" + pmt(key) + pmt(item) for key, item in value.items()) + b"\6"


def meta_header(size, time=(0, 0.0), kind=(5, 8, True), rate=RATE, **tags):
    """`kind` is the number of the type, the bytes of an item, and whether it is complex."""
    extra, small = pmt(tags), lambda name, value: b"\x09\x07" + pmt(name) + struct.pack(">Bi", 3, value)
    fields = {"strt": 149 + len(extra), "bytes": size, "rx_time": time, "cplx": kind[2], "rx_rate": float(rate)}
    return small("version", 0) + small("type", kind[0]) + small("size", kind[1]) + pmt(fields) + extra


def tagged(first, data, *tags):
    listed = b"".join(struct.pack("<Q", at) + pmt(key) + pmt(value) + pmt(False) for at, key, value in tags)
    return struct.pack("<HBQQ", 0x5FF0, 1, first, len(tags)) + listed + data


def sdriq(data, bits=16, start=1_700_000_000_500, rate=RATE, center=868_000_000):
    head = struct.pack("<IQQII", rate, center, start, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + data


def wav(data, bits, tag=1, size=None, channels=2, rate=RATE, after=b"", auxi=bytes(68), order="<", extension=b""):
    def chunk(name, content, size=None):
        return name + struct.pack(f"{order}I", len(content) if size is None else size) + content

    width = channels * bits // 8
    chunks = [
        chunk(b"JUNK", b"odd") + b"\0",
        chunk(b"fmt ", struct.pack(f"{order}HHIIHH", tag, channels, rate, rate * width, width, bits) + extension),
        chunk(b"auxi", auxi),
        chunk(b"data", data, size) + after,
    ]
    return chunk(b"RIFF" if order == "<" else b"RIFX", b"WAVE" + b"".join(chunks), size)


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def zipped(members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            (member := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


def gnu_radio_python():
    of_the_system = ["/usr/bin/python3"] if os.name == "posix" else []
    for python in (sys.executable, *of_the_system):
        if (
            shutil.which(python)
            and not subprocess.run([python, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
        ):
            return python
    pytest.skip("needs GNU Radio")
