from helpers import printed_json


def test_info(mcrim):
    shown = printed_json(mcrim("info", "--json"))
    assert (shown["bits_per_symbol"], shown["max_users"], round(shown["bit_rate"])) == (16, 32, 15267)
    assert shown["fftw_route"] == "inside the kernel"
    assert "warning" not in mcrim("info")[2]
    assert '"peak" fails on 1' in mcrim("info", "--sf", 6, "--tones", 8)[2]
