import numpy as np

from mcrim_fast import Modem, Receiver, Transmitter, recordings
from mcrim_fast.cli.stats_table import MEANINGS
from mcrim_fast.recordings import Capture


def counts_in(err):
    rows = [line.removeprefix("mcrim:").split() for line in err.splitlines()]
    return {row[1]: int(row[0]) for row in rows if row[1] in MEANINGS}


def test_every_counter_has_a_meaning():
    assert list(MEANINGS) == list(Receiver(Modem()).stats)


def test_the_counts_go_beside_the_table_and_add_up_over_hops(run):
    whole = np.pad(Transmitter(Modem()).frame(bytes(32)), 10_000)
    parts = [whole, whole[:45_000], whole, whole]
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    captures = [Capture(*place) for place in zip(starts, (868e6, 869e6, 868e6, 870e6), strict=False)]
    recordings.write("air.sigmf", parts, 1e6, captures=captures)
    plain_out, plain_err = run("rx air.sigmf --json")
    out, err = run("rx air.sigmf --json --stats")
    assert (out, counts_in(plain_err)) == (plain_out, {})
    counts = counts_in(err)
    assert (counts["decoded"], counts["decoded_without_remedy"], counts["body_lost"]) == (3, 3, 1)
    assert "header_lost" not in counts


def test_an_empty_band_still_shows_its_zeros(run):
    np.zeros(1000, np.complex64).tofile("air.cf32")
    assert counts_in(run("rx air.cf32 --stats")[1]) == {"candidates": 0, "decoded": 0}
