"""Paths that drift apart: how each one's delay changes from frame to frame, beyond the shift that all share.

A line is fitted to each path's delay over the frames' ages. Its slope s has a variance σ² from noise, and slopes have
a variance q of their own, which is learnt. The drift is then s q / (q + σ²): none at all while the paths keep still.
"""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.sparse.refinement import Fit
from app.numerics.types import Floats

_KEPT = 31 / 32  # Of the evidence on q, from frame to frame: two lengths of the memory.
_SURE_SIGMAS = 3.0  # Successive fits share most of their frames, so this is only about 1.5 true deviations.
_LONE_DRIFT_VARIANCES = 2.0  # What a slope has beyond this counts as its error. Still paths then claim 25 % more.
_MOST_CROWDING = 2.0  # A path whose neighbours raise its variance by more has no slope of its own.


class Spread(NamedTuple):
    """Running sums of w (s² - σ²) and of w, with w = 1 / (q + σ²)², in seconds and frames."""

    excess: float = 0.0
    weight: float = 0.0

    @property
    def variance_s2(self) -> float:
        """q, less what noise could have made of it."""
        return max(self.excess / self.weight - _SURE_SIGMAS / math.sqrt(self.weight), 0.0) if self.weight else 0.0

    @property
    def most_variance_s2(self) -> float:
        """q, with what noise could have hidden. The error allows for this much."""
        return max(self.excess / self.weight + 1 / math.sqrt(self.weight), 0.0) if self.weight else 0.0


class Drifts(NamedTuple):
    per_frame_s: Floats  # [paths]
    variance_s2: Floats  # [paths], of that.
    lags: Floats  # [paths] the mean age of the frames, as each path's delay weighs them.
    spread: Spread


def drifts_of(fit: Fit, precision: Floats, ages: Floats, applied_s: Floats, spread: Spread, cell_s: float) -> Drifts:
    """From a fit to rows of several frames.

    Args:
        precision, ages: [rows] pilots / noise variance, and the frames that have come since.
        applied_s: [paths] the drifts by which the rows have already been aligned.
    """
    cross = fit.cross.conj().T
    bend = np.maximum((fit.curvature - cross @ fit.inverse @ fit.cross).diagonal().real, 0)
    information = 2 * bend[:, None] * abs(fit.amplitudes) ** 2 * precision + 1e-12
    scores = 2 * (fit.amplitudes.conj() * (fit.derivatives - cross @ fit.amplitudes)).real * precision
    lags = information @ ages / information.sum(axis=1)
    newness = lags[:, None] - ages
    noise_s2 = cell_s**2 / (np.vecdot(information, newness**2) + 1e-12)
    slopes_s = applied_s + np.vecdot(scores, newness) * noise_s2 / cell_s

    is_apart = fit.inverse.diagonal().real < _MOST_CROWDING
    weights = is_apart / (spread.variance_s2 + noise_s2) ** 2
    spread = Spread(_KEPT * spread.excess + weights @ (slopes_s**2 - noise_s2), _KEPT * spread.weight + weights.sum())
    gains = is_apart * spread.variance_s2 / (spread.variance_s2 + noise_s2)
    unseen_s2 = spread.most_variance_s2 / (1 + is_apart * spread.most_variance_s2 / noise_s2)
    # One path may drift while all others keep still, long before q shows it.
    left_s2 = is_apart * np.maximum(((1 - gains) * slopes_s) ** 2 - _LONE_DRIFT_VARIANCES * noise_s2, 0)
    return Drifts(gains * slopes_s, unseen_s2 + left_s2, lags, spread)
