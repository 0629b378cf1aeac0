"""Coefficients that a converter or a limiter has cut short."""

from dataclasses import dataclass

import numpy as np

from app.impairments.noise_notices import on_marked_antennas
from app.impairments.protocol import Fit, Impairment, is_noiseless
from app.impairments.scoring.coded import fit_coefficients
from app.impairments.scoring.hypothesis import Hypothesis
from app.impairments.scoring.robust_fit import RobustFit
from app.notices import Notice
from app.numerics.delay.detectors import FEWEST_CLIPPED, SAME_LEVEL, has_flat_top
from app.numerics.types import Booleans, Complexes
from app.signal_model.pilots import Pilots

_MOST_CLIPPED = 0.6  # Of an antenna's pilots. With more gone, the rest cannot stand in for them.
_SURE_SIGMAS = 3.0
_DISTINCT = 0.9  # Of the values. If so many differ, rounding cannot have made the ties.


@dataclass(frozen=True)
class Clipping(Impairment):
    is_clipped: Booleans  # [antennas, elements], or [antennas, coefficients] where those have a coding.
    share: float  # Of the pilots, on the worst antenna.
    is_corrected: bool
    error: Complexes | None = None  # [antennas, pilots] that clipped coefficients with a coding cause.

    @staticmethod
    def detect(fit: Fit) -> bool:
        return has_flat_top(fit.pilots.raw.values) and not is_noiseless(fit)

    @classmethod
    def fit(cls, hypothesis: Hypothesis) -> Hypothesis | None:
        raw = hypothesis.pilots.raw
        values = raw.values if raw.coding or raw.positions is None else raw.values[:, raw.positions]
        is_clipped = _at_limits(values)
        if not is_clipped.any():
            return None
        share = float(np.max(is_clipped.sum(axis=1) / np.count_nonzero(values, axis=1)))
        penalty = -float(np.count_nonzero(is_clipped))  # A value on the limit is cheaper to describe than another.
        if share <= _MOST_CLIPPED:
            if raw.coding is None:
                rival = hypothesis.assuming(cls(penalty, is_clipped, share, is_corrected=True))
                if _were_cut_short(rival.fits):
                    return rival
            else:
                fit, error = fit_coefficients(hypothesis, is_clipped)
                if _were_cut_short([fit]):
                    return hypothesis.assuming(cls(penalty, is_clipped, share, is_corrected=True, error=error))
            if not _is_finely_rounded(values[~is_clipped & (values != 0)]):
                return None
        if max(fit.paths for fit in hypothesis.fits) < 2:  # One clean path has a constant magnitude too.
            return None
        return hypothesis.assuming(cls(penalty, is_clipped, share, is_corrected=False))

    def undo(self, pilots: Pilots) -> Pilots:
        if not self.is_corrected:
            return pilots
        if self.error is not None:
            return pilots._replace(values=pilots.values - self.error)
        return pilots._replace(noise=pilots.noise._replace(weights=pilots.noise.weights * ~self.is_clipped))

    def warning(self, pilots: Pilots) -> Notice:
        where = on_marked_antennas(self.is_clipped, pilots.is_live)
        outcome = "were set aside" if self.is_corrected else "the rest cannot stand in for them: expect false paths"
        return Notice(
            "clipping",
            f"Up to {np.ceil(100 * self.share):.0f} % of the pilots sit on a limit {where}, and {outcome}. "
            "Lower the receiver's gain, or save the pilots with more headroom.",
        )


def _at_limits(values: Complexes) -> Booleans:
    """[antennas, values] those whose magnitude, or one of whose parts, is level with several others at the top."""
    real, imaginary = values.real, values.imag
    found = np.zeros(values.shape, bool)
    for sizes in (real**2 + imaginary**2, np.maximum(real, imaginary), -np.minimum(real, imaginary)):
        top = np.nan_to_num(sizes).max(axis=1, keepdims=True)
        is_level = (sizes > top * (1 - SAME_LEVEL)) & (top > 0)
        is_limit = is_level.sum(axis=1, keepdims=True) >= FEWEST_CLIPPED
        # Antennas mostly share their limits, so even one value on another's limit has been cut.
        found |= is_level & (is_limit | np.isin(top, top[is_limit]))
    return found


def _is_finely_rounded(values: Complexes) -> bool:
    """Coarse rounding makes ties at the top too, and then only `_were_cut_short` can tell."""
    return len(np.unique(abs(values.real))) > _DISTINCT * len(values)


def _were_cut_short(fits: list[RobustFit]) -> bool:
    """Whether the other samples foresee the lost ones as larger than they are, by more than the noise explains."""
    shortfalls = []
    for _, smoother, noise, _ in fits:
        deviations = np.sqrt(noise.variance / noise.weights.max(axis=1) / 2)
        outwards = -(smoother.residual * np.exp(-1j * np.angle(smoother.samples))).real / deviations[:, None]
        shortfalls.append(outwards[noise.weights == 0])
    every = np.concatenate(shortfalls)
    return bool(every.sum() > _SURE_SIGMAS * np.sqrt(len(every)))
