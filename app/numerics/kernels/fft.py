"""The FFT that kernels call. rocket-fft's exists only in compiled code, so interpreted kernels get NumPy's."""

import numpy as np
import rocket_fft

from app.numerics.kernels.interpreted import IS_INTERPRETED
from app.numerics.types import Complexes, Integers


def _by_numpy(values: Complexes, out: Complexes, axes: Integers, is_forward: bool, factor: float, _: int) -> None:
    if is_forward:
        out[...] = factor * np.fft.fftn(values, axes=axes.tolist())
    else:
        out[...] = factor * np.fft.ifftn(values, axes=axes.tolist(), norm="forward")


c2c = _by_numpy if IS_INTERPRETED else rocket_fft.c2c
