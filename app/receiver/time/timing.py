"""A transmitter's sample clock offset, or a step in its timing, by weighted least squares on the changes in delay."""

import numpy as np

from app.numerics.types import Floats
from app.receiver.time.changes import Change, Measured
from app.signal_model.pilots import PilotPattern
from app.signal_model.timing import Timing

_MOST_CLOCK_OFFSET = 50e-6  # Two crystals are within 40 ppm of each other. A faster change is a step.
_STEP_PENALTY = 15.0  # In χ². A clock that is off is far more common than a step.


def estimate_timing(changes: list[Change], pattern: PilotPattern) -> Timing:
    if not changes:
        return Timing()
    earlier, later = np.array([(each.earlier, each.later) for each in changes]).T
    delays_s, variances, dofs = np.array([each.delay_s for each in changes]).T
    times_s = pattern.times_s

    def fitted(regressors: Floats) -> Measured:
        weights = regressors**2 / variances
        information = float(weights.sum())
        dof = 1 / float(np.sum((weights / information) ** 2 / np.maximum(dofs, 1)))  # Satterthwaite's.
        return Measured(float(regressors @ (delays_s / variances)) / information, 1 / information, dof)

    clock = fitted(times_s[later] - times_s[earlier])
    timing = Timing(clock.value, float(np.sqrt(clock.variance)), start_s=float(times_s[0]))
    steps = {cut: fitted(1.0 * ((earlier < cut) & (cut <= later))) for cut in np.unique(later).tolist()}
    cut = max(steps, key=lambda each: _chi_squared(steps[each]))
    is_clock = abs(clock.value) < _MOST_CLOCK_OFFSET
    if steps[cut].is_sure and (not is_clock or _chi_squared(steps[cut]) > _chi_squared(clock) + _STEP_PENALTY):
        before, after = pattern.symbol_numbers[cut - 1 : cut + 1].tolist()
        at_s = float(times_s[cut - 1 : cut + 1].mean())
        return Timing(step_s=steps[cut].value, step_at_s=at_s, step_between=(before, after))
    return timing._replace(drift=clock.value) if is_clock and clock.is_sure else timing


def _chi_squared(measured: Measured) -> float:
    return measured.value**2 / measured.variance
