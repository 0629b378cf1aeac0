"""A power delay profile (PDP) that an estimator has learnt."""

from typing import NamedTuple

from app.numerics.types import Floats


class PowerDelayProfile(NamedTuple):
    """Taps with independent Gaussian amplitudes, whose powers all rows share."""

    delays: Floats  # [taps], in cells of the grid that it was learnt on.
    powers: Floats  # [taps], in units of the noise on one tap.
    model_error: float  # What errors in the profile itself add to a response's error, in those units.
