import copy
import inspect
import multiprocessing
import pickle
import pickletools

import numpy as np
import pytest
from helpers import STORED, counts

from mcrim_fast import (
    Gateway,
    Modem,
    Multipath,
    Nakagami,
    Offsets,
    Packet,
    Receiver,
    Rician,
    Transmitter,
    WidebandReceiver,
    baselines,
    simulate,
)
from mcrim_fast.radio.receiver import wideband
from mcrim_fast.recordings import Capture

MODEM = Modem(5, 2, 2)
FRAME = Transmitter(MODEM, 2, 250e3, offset_hz=1e4).frame(b"kept")
# The stored pickles hold some of these each, under the same keys.
OBJECTS = {
    "modem": lambda: MODEM,
    "gateway": lambda: Gateway(MODEM, 3, "pd-sic", 4),
    "transmitter": lambda: Transmitter(MODEM, 2, 250e3, offset_hz=1e4, coding=3),
    "rs_transmitter": lambda: Transmitter(MODEM, 2, 250e3, code="rs"),  # release 0.3 stored it with no code named
    "ldpc_transmitter": lambda: Transmitter(MODEM, 2, 250e3, code_rate=0.7),
    "quick_receiver": lambda: Receiver(MODEM, 3, 250e3, offset_hz=1e4, low_latency=True),
    "receiver": lambda: Receiver(MODEM, 3, 250e3, offset_hz=1e4),
    "wideband": lambda: WidebandReceiver([MODEM, Modem(6)], [1e4, -4e4], 3, 250e3, threads=2, method="pd-sic"),
    "nakagami": lambda: Nakagami(2, "frame"),
    "rician": lambda: Rician(3),
    "multipath": lambda: Multipath(None, 10, delays_s=[0, 1e-5], gains_db=[0, -3]),
    "profile": lambda: Multipath("ETU", 40),
    "offsets": lambda: Offsets(100, 0.1),
    "packet": lambda: Packet(2, b"kept", True, 0.1, 5.0, 20.0, 0.01, 0, True),
    "capture": lambda: Capture(5, 868e6, 1.7e9, 2),
    "curve": lambda: simulate(MODEM, [0, 2], Nakagami(2), 7, max_symbols=1000),
    "lora": lambda: baselines.LoRa(5),
    "gcss": lambda: baselines.GCSS(5, 4),
    "fscssim": lambda: baselines.FSCSSIM(5, 3),
    "zadoff_chu": lambda: baselines.ZadoffChu(5, 2),
    "orthora": lambda: baselines.OrthoRaModel(4, 3, 2, 5),
    "orthora_user": lambda: baselines.OrthoRaModel(4, 3, 2, 5).modems[1],
    "flip": lambda: baselines.FlipLoRaModel(4, 3),
    "flip_user": lambda: baselines.FlipLoRaModel(4, 3).modems[1],
    "ics": lambda: baselines.ICSLoRa(5),
    "ssk": lambda: baselines.SSKLoRa(5),
    "dcrk": lambda: baselines.DCRKLoRa(5, 2),
    "do": lambda: baselines.DOLoRa(5),
    "tdm": lambda: baselines.TDMLoRa(5),
    "layered": lambda: baselines.LayeredCSS(5, 3),
    "psk": lambda: baselines.PSKLoRa(5, 8),
    "iq": lambda: baselines.IQLoRa(5),
}


def behaviour(thing):
    if isinstance(thing, Packet):
        return thing.user, thing.payload, thing.crc_ok
    if isinstance(thing, Transmitter):
        return thing.frame(b"kept").tolist()
    if isinstance(thing, WidebandReceiver):
        return thing.feed(FRAME) + thing.flush()
    if hasattr(thing, "modems"):
        return counts(simulate(thing, 5, max_symbols=200))
    if hasattr(thing, "modulate"):
        return thing.modulate(np.arange(4 * thing.bits_per_symbol) % 3 % 2).tolist()
    if hasattr(thing, "rows"):
        return thing.configuration, thing.symbols.tolist(), thing.ber.round(2).tolist()
    return thing(np.ones((2, 50)), np.random.default_rng(0)).tolist() if callable(thing) else thing


@pytest.mark.parametrize("name", OBJECTS)
def test_a_copy_acts_as_the_original(name):
    original = OBJECTS[name]()
    for twin in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original), copy.copy(original)):
        assert type(twin) is type(original)
        assert behaviour(twin) == behaviour(original)


@pytest.mark.parametrize("name", [name for name in OBJECTS if not name.endswith("_user")])
def test_a_pickle_names_only_public_modules(name):
    texts = [text for _, text, _ in pickletools.genops(pickle.dumps(OBJECTS[name]())) if isinstance(text, str)]
    modules = {text.partition(":")[0] for text in texts if text.startswith("mcrim_fast")}
    assert set() < modules <= {"mcrim_fast", "mcrim_fast.baselines", "mcrim_fast.recordings"}


@pytest.mark.parametrize("path", sorted(STORED.glob("objects-*.pickle")), ids=lambda path: path.stem)
def test_what_earlier_releases_pickled_loads_and_pickles_again(path):
    for name, stored in pickle.loads(path.read_bytes()).items():
        expected = behaviour(OBJECTS[name]())
        assert behaviour(stored) == expected, name
        assert behaviour(pickle.loads(pickle.dumps(stored))) == expected, name


def test_a_pool_builds_frames():
    sender = OBJECTS["transmitter"]()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (frame,) = pool.map_async(sender.frame, [b"kept"]).get(300)
    np.testing.assert_array_equal(frame, sender.frame(b"kept"))


class Beacon(Transmitter):
    def __init__(self, call_sign):
        super().__init__(MODEM, 1, 250e3)
        self.call_sign = self._user = call_sign


def test_a_subclass_and_added_attributes_are_kept():
    beacon, sender = Beacon(b"N0CALL"), Transmitter(MODEM)
    sender.label = "roof"
    twin = pickle.loads(pickle.dumps(beacon))
    assert (type(twin), twin.call_sign, behaviour(twin)) == (Beacon, b"N0CALL", behaviour(beacon))
    assert pickle.loads(pickle.dumps(sender)).label == "roof"


class Tuned(Modem):
    def __init__(self, threshold=0, **arguments):
        super().__init__(**arguments)
        self.threshold = threshold


def test_a_modems_subclass_keeps_its_own_arguments():
    twin = pickle.loads(pickle.dumps(Tuned(3, sf=5)))
    assert (type(twin), twin.threshold, behaviour(twin)) == (Tuned, 3, behaviour(Modem(5)))


class WithMetric(Modem):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.metric = lambda y: abs(y)
        self.threshold = 0


def test_what_a_modems_subclass_makes_itself_need_not_pickle():
    modem = WithMetric(sf=5)
    modem.threshold = 3
    twin = pickle.loads(pickle.dumps(modem))
    assert (type(twin), twin.sf, twin.metric(-2), twin.threshold) == (WithMetric, 5, 2, 3)


@pytest.mark.parametrize("name", ["rs_transmitter", "ldpc_transmitter", "receiver", "wideband"])
def test_a_pickle_has_every_argument_so_that_a_default_may_change(name):
    thing = OBJECTS[name]()
    assert thing.__reduce__()[0].keywords.keys() == inspect.signature(type(thing)).parameters.keys()


def test_a_receiver_in_mid_stream_goes_on_or_says_that_it_cannot(monkeypatch):
    receiver = OBJECTS["receiver"]()
    iq = np.pad(FRAME, (16_000 - FRAME.size // 2, 0))
    assert receiver.feed(iq[:16_500]) == []
    stored = pickle.dumps(receiver)
    twin = pickle.loads(stored)
    assert [packet.payload for packet in twin.feed(iq[16_500:]) + twin.flush()] == [b"kept"]
    monkeypatch.setattr(wideband, "_release", lambda: b"a later one")
    with pytest.raises(RuntimeError, match="another release pickled it"):
        pickle.loads(stored).feed(iq[16_500:])
