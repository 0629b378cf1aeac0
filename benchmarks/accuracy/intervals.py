"""Bootstrap intervals for a ratio of sums, such as an NMSE or a BLER."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_RESAMPLES = 2000


def ratio_with_interval(numerators: Floats, denominators: Floats, rng: np.random.Generator) -> Floats:
    """[..., 3] the ratio of the sums over slots, and the ends of its 95 % percentile interval.

    `numerators` are [..., slots] and `denominators` [slots]. Whole slots are redrawn, alike for all ratios.
    """
    slots = len(denominators)
    counts = rng.multinomial(slots, np.full(slots, 1 / slots), _RESAMPLES).T
    ends = np.quantile(numerators @ counts / (denominators @ counts), [0.025, 0.975], axis=-1)
    return np.stack([numerators.sum(axis=-1) / denominators.sum(), *ends], axis=-1)
