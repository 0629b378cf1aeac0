"""One pass over a frame, for its scale and its gaps."""

import numpy as np

from app.numerics.jit import kernel
from app.numerics.types import Booleans, Complexes, Floats


@kernel
def survey(pilots: Complexes) -> tuple[Floats, Booleans, Booleans]:
    """Each antenna's largest part, NaN aside; the pilots that are NaN on any antenna; those that are zero on all."""
    antennas, count = pilots.shape
    peaks, is_missing, is_empty = np.zeros(antennas), np.zeros(count, np.bool_), np.ones(count, np.bool_)
    for p in range(antennas):
        peak = 0.0
        for n in range(count):
            real, imaginary = abs(pilots[p, n].real), abs(pilots[p, n].imag)
            if real != real or imaginary != imaginary:
                is_missing[n] = True
            elif real or imaginary:
                peak, is_empty[n] = max(peak, real, imaginary), False
        peaks[p] = peak
    return peaks, is_missing, is_empty
