"""Philox-4×64-10 (Salmon, Moraes, Dror and Shaw, 2011) in every lane: four random words from a counter and a key."""

from collections.abc import Sequence

from pardyn.simd.values import Int

_MULTIPLIERS = (0xD2E7470EE14C6C93, 0xCA5A826395121157)
_KEY_STEPS = (0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B)
_LOW = 0xFFFFFFFF


def _multiply(x: Int, constant: int) -> tuple[Int, Int]:
    """The high and low words of a 128-bit product, from the 32-bit products that vector units have."""
    x_high, x_low, high, low = x >> 32, x & _LOW, constant >> 32, constant & _LOW
    bottom = x_low * low
    middle = x_high * low + (bottom >> 32)
    other_middle = x_low * high + (middle & _LOW)
    return x_high * high + (middle >> 32) + (other_middle >> 32), other_middle << 32 | bottom & _LOW


def philox(counter: Sequence[Int], key: Sequence[Int]) -> tuple[Int, Int, Int, Int]:
    a, b, c, d = counter
    for _ in range(10):
        (a_high, a_low), (c_high, c_low) = _multiply(a, _MULTIPLIERS[0]), _multiply(c, _MULTIPLIERS[1])
        a, b, c, d = c_high ^ b ^ key[0], c_low, a_high ^ d ^ key[1], a_low
        key = [word + step for word, step in zip(key, _KEY_STEPS, strict=True)]
    return a, b, c, d
