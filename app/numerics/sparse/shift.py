"""How well a frame matches known paths, when all of them are shifted together."""

import math

import numpy as np

from app.numerics.delay.correlation import Tables, grams, on_cells, project
from app.numerics.types import Floats, Integers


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

    def likeliest_cells(self, count: int) -> Integers:
        """The best shifts in whole cells, anywhere in the window, with the paths taken one by one."""
        energy = self.precision @ abs(on_cells(self.tables)) ** 2
        scores, cells = np.zeros(2 * len(energy)), self._inside(self.delays).round().astype(int)
        for cell, power in zip(cells, self.powers, strict=True):
            # Weighed by amplitude as well, so that the strongest path is matched with the strongest peak.
            scores[len(energy) - cell : 2 * len(energy) - cell] += np.sqrt(energy * power)
        peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
        return peaks[np.argsort(-scores[peaks])[:count]] - len(energy)
