import numpy as np
import pytest
from helpers import gaussian
from modem_cases import collision

from mcrim_fast import Gateway, Modem

METHODS = ["joint", "pd-sic", "direct"]


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


@pytest.mark.parametrize("detector", ["peak", "glrt"])
def test_direct_is_each_modem_alone(detector, rng):
    gateway, starts = Gateway(Modem(detector=detector), 3, "direct"), [0, 40, 97]
    _, iq = collision(gateway, rng, starts, [20] * 3, [1, 0.3, 2], 10)
    for modem, start, bits in zip(gateway.modems, starts, gateway.demodulate(iq, starts, 20), strict=True):
        np.testing.assert_array_equal(bits, modem.demodulate(iq[start : start + 20 * 131]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1, 1e-200, 1e30])
def test_silent_users_any_lengths_and_untouched_samples(method, scale, rng):
    gateway = Gateway(Modem(first_rate=3), 4, method)
    assert [modem.first_rate for modem in gateway.modems] == [3, 7, 11, 15]
    sent, iq = collision(gateway, rng, [5, 0, 300, 9], [7, 0, 2000, 0], [1, 1, 1j, 1], 20)
    iq = iq if scale == 1 else iq.astype(complex) * scale
    before = iq.copy()
    for found, bits in zip(gateway.demodulate(iq, [5, None, 300, 9], [7, 3, 2000, 0]), sent, strict=True):
        np.testing.assert_array_equal(found, bits, strict=True)
    np.testing.assert_array_equal(iq, before)


@pytest.mark.parametrize("method", METHODS)
def test_silence_decodes(method):
    gateway = Gateway(Modem(), 2, method)
    assert [bits.size for bits in gateway.demodulate(np.zeros(1000), [0, 7], 6)] == [96, 96]
    assert [bits.size for bits in gateway.demodulate([], [None, None], 6)] == [0, 0]


@pytest.mark.parametrize("case", ["spread", "equal starts", "changing gain"])
@pytest.mark.parametrize(("users", "ebn0_db"), [(3, 3), (8, 12)])
def test_joint_beats_pd_sic(case, users, ebn0_db, rng):
    gateways, errors = [Gateway(Modem(), users, method) for method in ("joint", "pd-sic")], np.zeros(2)
    for _ in range(30):
        starts = [0] * users if case == "equal starts" else rng.integers(0, 131, users)
        gains = gaussian(rng, users, 12) if case == "changing gain" else phases(rng, users)
        gains = gains * 10 ** np.linspace(0, 1.5, users) if case == "spread" else gains
        sent, iq = collision(gateways[0], rng, starts, [12] * users, gains, ebn0_db)
        errors += [np.not_equal(gateway.demodulate(iq, starts, 12), sent).sum() for gateway in gateways]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gateway(Modem(), 33), "users must be from 1 to 32 .*to 130.*; got 33"),
        (lambda: Gateway(Modem(12), 1000), "1024 MiB; 1000 users"),
        (lambda: Gateway("modem", 2), "must be a Modem"),
        (lambda: Gateway(Modem(), 2, "sic"), "got 'sic'"),
        (lambda: Gateway(Modem(), 2, phases=0), "phases must be from 1"),
        (lambda: Gateway(Modem(), 2).demodulate(np.ones(300), [0, 39], 2), "within the 300 samples .* ends at 301"),
        (lambda: Gateway(Modem(), 2).demodulate(np.ones(300), [0], 1), "each of the 2 users; got 1"),
        (lambda: Gateway(Modem(), 2).demodulate(np.ones(300), [0, -1], 1), r"starts\[1\] must be at least 0"),
        (lambda: Gateway(Modem(), 2).demodulate(np.ones(300), [0, 0.5], 1), "must be an integer; got 0.5"),
        (lambda: Gateway(Modem(), 1).demodulate([*[1] * 200, np.nan], [0], 1), "finite; .* at sample 200 "),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
