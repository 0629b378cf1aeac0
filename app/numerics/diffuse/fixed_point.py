"""The step of MacKay's fixed point, which learns the powers of a Gaussian prior."""

import numpy as np

from app.numerics.kernels.jit import kernel
from app.numerics.types import Floats


@kernel
def over_relaxed_step(levels: Floats, ratios: Floats, exponent: int) -> Floats:
    """Each level times the ratio of the energy that it sees to what it expects. Levels are in units of the noise.

    The fixed point crawls where a level is weak, so those that are dying take the ratio to this `exponent`.
    """
    result = np.empty(len(levels))
    for k in range(len(levels)):
        is_dying = ratios[k] < 1 and levels[k] < 1
        result[k] = levels[k] * (ratios[k] ** exponent if is_dying else ratios[k])
    return result
