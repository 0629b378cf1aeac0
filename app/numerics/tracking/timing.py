"""The shift that all paths share from one frame to the next, as a clock's offset or a timing command gives it."""

import math
from dataclasses import dataclass

import numpy as np

from app.numerics.delay.correlation import Tables, grams, on_cells, project
from app.numerics.types import Floats

# `scripts/accuracy mechanisms` shows what each of these gains.
_JUMP_MARGIN = 6.0  # In log-likelihood: noise gains that much in about one frame of two thousand.
_AVERAGED_FRAMES = 16
# The drift's gain is half the square of the shift's, as in an alpha-beta filter, within these limits.
_LEAST_DRIFT_GAIN, _MOST_DRIFT_GAIN = 0.01, 0.3


@dataclass(frozen=True)
class Timing:
    """The shift common to all paths, from one frame to the next."""

    drift_s: float = 0.0
    variance_s2: float = 0.0  # About the drift, beyond what noise explains; may be negative.


class Evidence:
    """Log-likelihood of a frame, over that of noise alone, for Rayleigh paths of known delays and powers."""

    def __init__(self, tables: Tables, precision: Floats, delays: Floats, powers: Floats) -> None:
        self.tables, self.precision, self.delays, self.powers = tables, precision, delays, powers
        root = np.sqrt(powers)
        matrix = np.outer(root, root) * grams(tables, self._inside(delays))[0] + np.diag(1 + 1e-12 * powers)
        self._covariance = np.outer(root, root) * np.linalg.inv(matrix)
        self._volume = len(precision) * np.linalg.slogdet(matrix)[1]

    def _inside(self, delays: Floats) -> Floats:
        return np.clip(delays, self.tables.earliest, self.tables.latest)

    def at(self, shift: float) -> float:
        """With all delays later by `shift` cells. Paths that this takes out of the window see nothing."""
        shifted = self.delays + shift
        inside = np.clip(shifted, 0, math.ceil(self.tables.latest))
        values = project(self.tables, inside)[0] * (abs(shifted - inside) < 0.5)[:, None]
        return float((values.conj() * (self._covariance @ values)).real.sum(0) @ self.precision - self._volume)

    def climb(self, shift: float) -> tuple[float, float]:
        """The nearest shift of greatest likelihood, by Newton's method, and its variance."""
        variance = math.inf
        for _ in range(4):
            before, here, after = (self.at(shift + step) for step in (-0.05, 0, 0.05))
            slope, bend = (after - before) / 0.1, (2 * here - before - after) / 0.05**2
            variance = 1 / bend if bend > 0 else math.inf
            step = slope / max(bend, 2 * abs(slope), 1e-9)
            shift += step
            if step**2 < 0.1 * variance < math.inf:
                break
        return shift, variance

    def likeliest_cell(self) -> int:
        """The best shift in whole cells, anywhere in the window, with the paths taken one by one."""
        energy = self.precision @ abs(on_cells(self.tables)) ** 2
        scores, cells = np.zeros(2 * len(energy)), self._inside(self.delays).round().astype(int)
        for cell, power in zip(cells, self.powers, strict=True):
            # Weighed by amplitude as well, so that the strongest path is matched with the strongest peak.
            scores[len(energy) - cell : 2 * len(energy) - cell] += np.sqrt(energy * power)
        return int(scores.argmax()) - len(energy)


def follow_timing(evidence: Evidence, timing: Timing, cell_s: float) -> tuple[float, Timing]:
    """This frame's shift in cells: a Kalman step whose process noise is learnt, or a jump that is plain to see."""
    predicted = timing.drift_s / cell_s
    measured, noise = evidence.climb(predicted)
    shift = predicted
    if math.isfinite(noise):
        surprise, process = measured - predicted, max(timing.variance_s2 / cell_s**2, 0.0)
        gain = process / (process + noise)
        shift += gain * surprise
        timing = Timing(
            timing.drift_s + min(_MOST_DRIFT_GAIN, _LEAST_DRIFT_GAIN + gain**2 / 2) * surprise * cell_s,
            timing.variance_s2 + ((surprise**2 - noise) * cell_s**2 - timing.variance_s2) / _AVERAGED_FRAMES,
        )
    far = evidence.climb(evidence.likeliest_cell())[0]
    prices = {shift: 0.0, measured: _JUMP_MARGIN, far: _JUMP_MARGIN + math.log(1 + abs(far - predicted))}
    return max((shift, measured, far), key=lambda at: evidence.at(at) - (at != shift) * prices[at]), timing
