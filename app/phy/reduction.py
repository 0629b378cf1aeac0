"""A request's values as `Pilots`, with what takes an estimate back to the user's units."""

import math
from typing import NamedTuple

import numpy as np

from app.errors import RequestError, quoted
from app.notices import Note, Notice, on_antennas
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Pilots

_WIDEST_SCALE = 1e150  # So that squares are finite.
_LOUDEST_NOISE = 1e30  # Over the values' own power, for the same reason.
_UNKNOWN_NOISE = NoiseModel()


class Reduction(NamedTuple):
    pilots: Pilots
    channel_scale: float  # Takes a channel back to its own units, once `pilots.antenna_gains` are divided out.
    received_scale: float  # Takes the deviation of the noise back to that of a value as it was sent.
    notices: list[Notice]
    overflows: Integers = np.empty(0, np.int64)  # Subcarriers that held a mark of overflow, as the user numbers them.
    is_lost: Booleans | None = None  # [live antennas, symbols, subcarriers] of a grid that has lost samples.

    @property
    def scales(self) -> Floats:
        """[live antennas, 1] from the channel in the pilots to the user's."""
        gains = self.pilots.antenna_gains
        return self.channel_scale / (np.ones(len(self.pilots.values)) if gains is None else gains)[:, None]

    def with_overflows(self, outlier_subcarriers: Integers) -> Integers:
        return np.union1d(outlier_subcarriers, self.overflows) if len(self.overflows) else outlier_subcarriers

    @property
    def channel(self) -> Complexes:
        """A frame's samples in the channel's own units."""
        return self.pilots.values * self.scales


def given_noise(variance: Floats | None, is_live: Booleans, received_scale: float) -> NoiseModel:
    """From the [antennas] variance that the user gave, if any."""
    if variance is None:
        return _UNKNOWN_NOISE
    with np.errstate(over="ignore"):
        return NoiseModel(np.minimum(variance[is_live] / received_scale**2, _LOUDEST_NOISE), is_known=True)


def dead_antenna_notice(is_live: Booleans) -> Notice:
    dead = quoted(np.flatnonzero(~is_live).tolist())
    return Notice("dead_antenna", f"Antennas {dead} are all zeros or NaN, and take no part in the fit.")


def null_notice(cause: str, count: int, places: str, has_zeros: bool) -> Notice:
    """A null is the user's own word, and gets a note. A zero may be a radio's fault."""
    return (Notice if has_zeros else Note)(
        "null_pilots", f"Pilots with {cause} were left out, {count} in all: {places}."
    )


def overflow_notice(antennas: Integers, count: int, places: str) -> Notice:
    """On these of so many antennas."""
    return Notice(
        "outlier_pilots",
        f"Values so far above the others that they must be an instrument's mark of overflow were left out "
        f"{on_antennas(np.unique(antennas).tolist(), count)}: {places}.",
    )


def check_scale(field: str, peak: float) -> None:
    if math.isinf(peak):
        raise RequestError(field, f"{field} holds an infinite number.")
    if peak and not 1 / _WIDEST_SCALE <= peak <= _WIDEST_SCALE:
        raise RequestError(field, f"{field} peaks at {peak:.3g}, beyond 1e±150. Is its dtype or byte order right?")
