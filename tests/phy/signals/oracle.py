"""TS 38.211's sequences, one bit and one element at a time."""

import cmath
import math
from fractions import Fraction
from functools import cache


@cache
def gold(c_init, length):
    """5.2.1, which is also TS 36.211's 7.2."""
    x1, x2 = [1] + [0] * 30, [c_init >> i & 1 for i in range(31)]
    for n in range(1600 + length):
        x1.append((x1[n + 3] + x1[n]) % 2)
        x2.append((x2[n + 3] + x2[n + 2] + x2[n + 1] + x2[n]) % 2)
    return [(x1[n + 1600] + x2[n + 1600]) % 2 for n in range(length)]


def qpsk(c_init, length):
    c = gold(c_init % 2**31, 2 * length)
    return [complex(1 - 2 * c[2 * n], 1 - 2 * c[2 * n + 1]) / math.sqrt(2) for n in range(length)]


def low_papr(u, v, length):
    """5.2.2, from length 30."""
    if length == 30:
        return [cmath.exp(-1j * math.pi * (u + 1) * (n + 1) * (n + 2) / 31) for n in range(30)]
    prime = length - 1
    while any(prime % divisor == 0 for divisor in range(2, prime)):
        prime -= 1
    q_bar = Fraction(prime * (u + 1), 31)
    q = math.floor(q_bar + Fraction(1, 2)) + v * (-1) ** math.floor(2 * q_bar)
    return [cmath.exp(-1j * math.pi * q * (n % prime) * (n % prime + 1) / prime) for n in range(length)]


def hopped(hopping, n_id, group_c_init, symbol_in_frame, length):
    """6.4.1.1.1.2 and 6.4.1.4.2."""
    f_gh = v = 0
    if hopping == "group":
        c = gold(group_c_init, 8 * symbol_in_frame + 8)
        f_gh = sum(2**m * c[8 * symbol_in_frame + m] for m in range(8)) % 30
    if hopping == "sequence" and length >= 6 * 12:
        v = gold(n_id, symbol_in_frame + 1)[symbol_in_frame]
    return low_papr((f_gh + n_id) % 30, v, length)
