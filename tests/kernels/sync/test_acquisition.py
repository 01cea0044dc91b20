import numpy as np
import pytest
from twin_helpers import on_air, residual_of, sync_errors, twin, with_echoes

from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.radio.receiver.acquisition import Acquirer
from mcrim_fast.radio.receiver.stats import Outcome


def rough_estimate(air, late_symbols):
    """What the search gives: on a grid of half chips and half bins, with the whole bins taken for a delay."""
    length = air.sent.shape[1]
    whole_bins, half_bin = divmod(round(air.sync.cfo_per_sample * 4 * length), 2)
    delay_chips = -whole_bins * pow(air.twin_modem.first_rate, -1, length) % length
    start_samples = round(air.sync.start_samples) + 2 * (delay_chips + late_symbols * length)
    return SyncEstimate(float(start_samples), 1.0, half_bin / 4 / length)


@pytest.mark.parametrize("code", ["rs", "ldpc"])
@pytest.mark.parametrize(("sf", "snr_db", "doppler"), [(7, -5, 0), (7, 20, 0), (7, 10, 0.03), (10, -12, 0)])
def test_the_estimate_is_the_twins_and_near_the_truth(rng, sf, snr_db, doppler, code):
    for late_symbols in (-2, 0, 1):
        air = on_air(rng, snr_db, sf, doppler=doppler, size=0, code=code)
        rough = rough_estimate(air, late_symbols)
        framing, sync = Acquirer(1, air.framing.modem).synchronise(residual_of(air), rough)
        twin_code, twin_sync = twin.acquire(air.stream, twin.Sync(*rough), air.twin_modem)
        assert framing.code == twin_code == code
        chips, bins = sync_errors(sync, twin_sync, air, 13)
        assert chips < 0.005
        assert bins < 0.001
        chips, bins = sync_errors(sync, air.sync, air, 13)
        assert chips < 0.1
        assert bins < 0.01 + doppler


def test_lead_ins_that_hardly_show_in_single_symbols_are_acquired_as_by_the_twin(rng):
    """At -13 dB a symbol has an SNR of 6.6, as among 20 users. Taken one by one, they give two lead-ins in three."""
    found = agreed = 0
    for _ in range(60):
        air = on_air(rng, -13, size=0, code="ldpc")
        rough = rough_estimate(air, 0)
        frame = Acquirer(1, air.framing.modem).acquire(residual_of(air), rough)
        is_found = not isinstance(frame, Outcome)
        agreed += is_found == (twin.acquire(air.stream, twin.Sync(*rough), air.twin_modem) is not None)
        found += is_found and frame.framing.code == "ldpc" and sync_errors(frame.sync, air.sync, air, 13)[1] < 0.1
    assert found >= 52
    assert agreed >= 57


@pytest.mark.parametrize(
    ("missing", "outcome"),
    [((0, 13), Outcome.NO_PREAMBLE), ((8, 10), Outcome.WEAK_LEAD_IN), ((10, 13), Outcome.NO_DELIMITER)],
)
def test_what_the_twin_refuses_is_refused_by_name(rng, missing, outcome):
    air = on_air(rng, 0)
    gap = slice(*(int(air.sync.start_samples) + 262 * symbol for symbol in missing))
    air.stream[gap] = on_air(rng, -100).stream[gap]
    rough = rough_estimate(air, 0)
    assert twin.acquire(air.stream, twin.Sync(*rough), air.twin_modem) is None
    assert Acquirer(1, air.framing.modem).acquire(residual_of(air), rough) is outcome


@pytest.mark.parametrize("user", [0, 2])
@pytest.mark.parametrize("echo_chips", [-4, 2, 5, 6])
def test_a_delimiter_that_comes_by_another_path_gives_the_true_carrier(rng, user, echo_chips):
    """The preamble's path fades out within the lead-in, while the echo rises."""
    air = on_air(rng, 0, user=user, size=0)
    times = np.arange(len(air.sent))
    air = with_echoes(
        air, rng, {0: np.interp(times, [2, 12], [1, 0]), 2 * echo_chips: np.interp(times, [0, 10], [0, 1j])}
    )
    rough = rough_estimate(air, 0)
    _, sync = Acquirer(user, air.framing.modem).synchronise(residual_of(air), rough)
    chips, bins = sync_errors(sync, twin.acquire(air.stream, twin.Sync(*rough), air.twin_modem)[1], air, 13)
    assert chips < 0.005
    assert bins < 0.001
    by_echo = air.sync._replace(start_samples=air.sync.start_samples + 2 * echo_chips)
    chips, bins = sync_errors(sync, by_echo, air, 13)
    assert chips < 0.2
    assert bins < 0.05


@pytest.mark.parametrize(("user", "bend_bins"), [(0, -1), (0, 1.9), (3, 0.8), (3, -2)])
def test_a_carrier_that_bends_after_the_preamble_is_followed(rng, user, bend_bins):
    air = on_air(rng, -10, 12, user, wander=lambda t: bend_bins * (np.maximum(t - 5, 0) / 6.5) ** 2.5, size=0)
    rough = rough_estimate(air, 0)
    _, sync = Acquirer(user, air.framing.modem).synchronise(residual_of(air), rough)
    chips, bins = sync_errors(sync, air.sync, air, 12)
    assert chips < 0.1
    assert bins < 0.2


@pytest.mark.slow
def test_a_bend_is_the_twins(rng):
    air = on_air(rng, -10, 11, wander=lambda t: (np.maximum(t - 5, 0) / 6.5) ** 2.5, size=0)
    rough = rough_estimate(air, 0)
    _, sync = Acquirer(1, air.framing.modem).synchronise(residual_of(air), rough)
    chips, bins = sync_errors(sync, twin.acquire(air.stream, twin.Sync(*rough), air.twin_modem)[1], air, 13)
    assert chips < 0.005
    assert bins < 0.005
