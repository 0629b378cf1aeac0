"""The pseudo-random sequence of LTE and NR: TS 36.211, 7.2, and TS 38.211, 5.2.1."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from app.numerics.types import Complexes

_REGISTER_BITS = 31
_SKIPPED_BITS = 1600
_QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
_QPSK_OF_BYTE = _QPSK[np.arange(256)[:, None] >> np.array([6, 4, 2, 0]) & 3]


def _register(start: NDArray[np.uint8], taps: tuple[int, ...], length: int) -> NDArray[np.uint8]:
    """The output, packed into bytes, of a shift register for each row of `start`."""
    stride = _REGISTER_BITS - max(taps)  # So many bits depend only on earlier ones.
    bits = np.zeros((len(start), _SKIPPED_BITS + length + stride), np.uint8)
    bits[:, :_REGISTER_BITS] = start
    for at in range(0, _SKIPPED_BITS + length - _REGISTER_BITS, stride):
        for tap in taps:
            bits[:, at + _REGISTER_BITS : at + _REGISTER_BITS + stride] ^= bits[:, at + tap : at + tap + stride]
    return np.packbits(bits[:, _SKIPPED_BITS : _SKIPPED_BITS + length], axis=1)


@cache
def _basis(length: int) -> NDArray[np.uint8]:
    """[32, bytes] what each bit of the seed adds modulo 2, and last what the unseeded register adds."""
    units = np.eye(_REGISTER_BITS, dtype=np.uint8)
    return np.vstack([_register(units, (0, 1, 2, 3), length), _register(units[:1], (0, 3), length)])


def _bytes(seeds: Sequence[int], first: int, end: int) -> NDArray[np.uint8]:
    basis = _basis(max(4096, 8 << end.bit_length()))[:, first:end]
    is_set = (np.array(seeds, np.int64)[:, None] | 1 << _REGISTER_BITS) >> np.arange(_REGISTER_BITS + 1) & 1
    return np.bitwise_xor.reduce(is_set.astype(np.uint8)[:, :, None] * basis, axis=1)


def gold_bits(seed: int, first: int, count: int) -> NDArray[np.uint8]:
    """c(first) and on. The seed counts modulo 2**31."""
    return np.unpackbits(_bytes([seed], first // 8, (first + count) // 8 + 1))[first % 8 :][:count]


def gold_byte(seed: int, first: int) -> int:
    """The sum of c(first + i) 2**i over eight bits, from which the hopping patterns are drawn."""
    return int(np.packbits(gold_bits(seed, first, 8), bitorder="little")[0])


def gold_qpsk(seeds: Sequence[int], first: int, count: int) -> Complexes:
    """[seeds, count] r(first) and on: values of unit power, each from two bits."""
    values = _QPSK_OF_BYTE.take(_bytes(seeds, first // 4, (first + count) // 4 + 1), axis=0)
    return values.reshape(len(seeds), -1)[:, first % 4 :][:, :count]
