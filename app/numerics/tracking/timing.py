"""The shift that all paths share from one frame to the next, as a clock's offset or a timing command gives it."""

import math
from dataclasses import dataclass, replace

from app.numerics.sparse.shift import Evidence

# `scripts/accuracy mechanisms` shows what each of these gains.
_JUMP_MARGIN = 6.0  # In log-likelihood: noise gains that much in about one frame of two thousand.
_AVERAGED_FRAMES = 16
# The drift's gain is half the square of the shift's, as in an alpha-beta filter, within these limits.
_LEAST_DRIFT_GAIN, _MOST_DRIFT_GAIN = 0.01, 0.3
_STILL = 0.4  # Of the noise: so few frames of a still channel show that much variance one time in ten.
_ERROR_KEPT = (1 - 2 / _AVERAGED_FRAMES) ** 2  # Frames that were aligned amiss give way to new ones.


@dataclass(frozen=True)
class Timing:
    """The shift common to all paths, from one frame to the next."""

    drift_s: float = 0.0
    variance_s2: float = 0.0  # About the drift, beyond what noise explains; may be negative.
    error_s2: float = 0.0  # Of the earlier frames' alignment with the newest.


def follow_timing(evidence: Evidence, timing: Timing, cell_s: float) -> tuple[float, Timing]:
    """This frame's shift in cells: a Kalman step whose process noise is learnt, or a jump that is plain to see."""
    predicted = timing.drift_s / cell_s
    measured, noise = evidence.climb(predicted)
    shift = predicted
    if math.isfinite(noise):
        surprise, process = measured - predicted, max(timing.variance_s2 / cell_s**2 - _STILL * noise, 0.0)
        gain = process / (process + noise)
        shift += gain * surprise
        timing = Timing(
            timing.drift_s + min(_MOST_DRIFT_GAIN, _LEAST_DRIFT_GAIN + gain**2 / 2) * surprise * cell_s,
            timing.variance_s2 + ((surprise**2 - noise) * cell_s**2 - timing.variance_s2) / _AVERAGED_FRAMES,
            (1 - gain) * _ERROR_KEPT * timing.error_s2 + gain * noise * cell_s**2,
        )
    far, far_noise = evidence.climb(float(evidence.likeliest_cells(1)[0]))
    penalties = {shift: 0.0, measured: _JUMP_MARGIN, far: _JUMP_MARGIN + math.log(1 + abs(far - predicted))}
    best = max((shift, measured, far), key=lambda at: evidence.at(at) - (at != shift) * penalties[at])
    if best == shift:
        return shift, timing
    return best, replace(timing, error_s2=min(far_noise if best == far else noise, 1) * cell_s**2)
