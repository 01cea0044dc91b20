import numpy as np
import pytest

from mcrim_fast.kernels.channel import noise


def philox(counter, key):
    a, b, c, d = (counter >> shift & 0xFFFFFFFF for shift in (0, 32, 64, 96))
    for turn in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        words = (
            second >> 32 ^ b ^ key + turn * 0x9E3779B9,
            second,
            first >> 32 ^ d ^ (key >> 32) + turn * 0xBB67AE85,
            first,
        )
        a, b, c, d = (word & 0xFFFFFFFF for word in words)
    return a, b, c, d


def test_philox_gives_the_published_answers():
    """The known-answer vectors of Random123, by D. E. Shaw Research."""
    assert philox(0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert philox(2**128 - 1, 2**64 - 1) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)
    counter, key = 0x03707344_13198A2E_85A308D3_243F6A88, 0x299F31D0_A4093822  # all words differ, so none can swap
    assert philox(counter, key) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)


@pytest.mark.parametrize("size", [0, 1, 31, 32, 1001])
def test_noise_kernel_is_box_muller_of_philox(size):
    key, name, position = -0x123456789ABCDEF, 0x7EDCBA9876543210, 2**33 - 10
    out = np.ones(size, np.complex64)
    noise.add_noise(0, -(-size // noise.GROUP), noise.Stream(key, name), position, 2.0, out)
    words = [philox(name << 64 | position // 2 + i, key % 2**64) for i in range(size // 2 + 1)]
    high, low = np.reshape(words, (-1, 2))[:size].T
    radius = np.sqrt(-np.log(((high >> 1) + (low % 512 + 0.5) / 512) / 2**31)) * (-1.0) ** high
    np.testing.assert_allclose(out, 1 + 2 * radius * np.exp(1j * np.pi * (((low >> 9) + 0.5) / 2**23 - 0.5)), atol=2e-5)
