"""What was received on a slot's pilots, scaled so that its noise is even."""

from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats
from app.phy.covers import Covers

_STEPS_IN_AN_OCTAVE = 3  # Of the weights, so that most parts of the band share their filters. It costs 0.01 dB.
_NEARLY_ONE = 0.9  # Weights that differ by less gain under 0.01 dB.


class Reception(NamedTuple):
    """values = Σ ports' covers x channels + noise, each [antennas, elements]."""

    covers: Covers
    values: Complexes
    trust: Floats | None  # At most one: on some antennas the noise is still louder, by its inverse.
    evened: Complexes  # With the excess of that noise taken out, as far as it is known. For a first look.


def _rounded(weights: Floats) -> Floats:
    return np.where(
        weights > 0, np.exp2((_STEPS_IN_AN_OCTAVE * np.log2(weights + TINY)).round() / _STEPS_IN_AN_OCTAVE), 0
    )


def reception_of(
    covers: Covers, values: Complexes, weights: Floats | None = None, fitted: Complexes | None = None
) -> Reception:
    """From descrambled values whose noise goes as 1 / weights, and a rough fit to them; all [antennas, elements].

    What the antennas' weights have in common goes into the covers, as if the pilots had been sent that much louder.
    """
    if weights is None:
        return Reception(covers, values, None, values)
    common = weights.max(axis=0)
    trust, roots = np.divide(weights, common, out=np.ones(weights.shape), where=common > 0), np.sqrt(_rounded(common))
    covers, values = covers.times(roots.reshape(covers.values.shape[1:])), values * roots
    if trust.min() > _NEARLY_ONE:
        return Reception(covers, values, None, values)
    return Reception(covers, values, trust, values if fitted is None else trust * values + (1 - trust) * roots * fitted)
