"""Coefficients that a converter or a limiter has cut short."""

import numpy as np

from app.numerics.delay.detectors import FEWEST_CLIPPED, SAME_LEVEL, has_flat_top
from app.numerics.impairments.explanation import Explanation
from app.numerics.types import Booleans, Complexes

_SURE_SIGMAS = 3.0
_DISTINCT = 0.9  # Of the values. If so many differ, rounding cannot have made the ties.


def at_limits(coefficients: Complexes) -> Booleans:
    """[rows, coefficients] those whose magnitude, or one of whose parts, is level with several others at the top."""
    real, imaginary = coefficients.real, coefficients.imag
    found = np.zeros(coefficients.shape, bool)
    if not has_flat_top(coefficients):
        return found
    for sizes in (real**2 + imaginary**2, np.maximum(real, imaginary), -np.minimum(real, imaginary)):
        top = np.nan_to_num(sizes).max(axis=1, keepdims=True)
        is_level = (sizes > top * (1 - SAME_LEVEL)) & (top > 0)
        is_limit = is_level.sum(axis=1, keepdims=True) >= FEWEST_CLIPPED
        # Antennas mostly share their limits, so even one value on another's limit has been cut.
        found |= is_level & (is_limit | np.isin(top, top[is_limit]))
    return found


def is_finely_rounded(values: Complexes) -> bool:
    """Coarse rounding makes ties at the top too, and then only `were_cut_short` can tell."""
    return len(np.unique(abs(values.real))) > _DISTINCT * len(values)


def were_cut_short(explanation: Explanation) -> bool:
    """Whether the other samples foresee the lost ones as larger than they are."""
    smoother, is_lost = explanation.smoother, explanation.frame.is_lost
    deviations = np.sqrt(explanation.noise.level[:, None] / explanation.frame.weights / 2)
    outwards = -(smoother.residual * np.exp(-1j * np.angle(smoother.samples))).real / deviations
    return bool(outwards[is_lost].sum() > _SURE_SIGMAS * np.sqrt(np.count_nonzero(is_lost)))
