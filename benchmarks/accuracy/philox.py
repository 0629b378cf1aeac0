"""Philox4x32-10, the counter-based generator behind PyTorch's random numbers on CUDA. NumPy has only the 64-bit one."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ROUNDS = 10
_MULTIPLIERS, _KEY_STEPS = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85)
_WORD = 0xFFFFFFFF


def philox(counter: tuple[ArrayLike, ...], key: tuple[int, int]) -> NDArray[np.uint64]:
    """[4, ...] random words of 32 bits, from a counter of four such words, which broadcast, and a key of two."""
    a, b, c, d = (word.astype(np.uint64) for word in np.broadcast_arrays(*counter))
    for index in range(_ROUNDS):
        keys = [(word + index * step) & _WORD for word, step in zip(key, _KEY_STEPS, strict=True)]
        left, right = _MULTIPLIERS[0] * a, _MULTIPLIERS[1] * c
        a, b, c, d = (right >> 32) ^ b ^ keys[0], right & _WORD, (left >> 32) ^ d ^ keys[1], left & _WORD
    return np.array([a, b, c, d])
