"""Paths on pilots with gaps, whose pulse has side lobes nearly as high as its peak.

There the highest peak is often a lobe beside the true delay, or the sum of two paths' lobes. So delays are
scanned finely, several rival fits are kept as the order grows, and each path is tried on its other lobes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import Tables, project, pulses
from app.numerics.delay.noise import NoisePrior, path_threshold
from app.numerics.floors import TINY
from app.numerics.kernels.deadline import check_deadline
from app.numerics.sparse.order import gain_over, hopeful_level
from app.numerics.sparse.refinement import LEAST_RIDGE, Fit, precisions, refine
from app.numerics.types import Floats

_STEPS = 4  # To a cell. With a parabola through three of them, a lobe's height is right to 0.1 %.
_TOLERANCE = 0.05  # In log-likelihood.
_RIVALS = 5  # Fits kept at each order, and peaks tried on each.
_MOST_RIVAL_PATHS = 12  # The work grows with the square of the order, so past these only the best fit is kept,
_MOST_PATHS = 24  # and past these the plain search goes on: by then the paths tile a diffuse channel.
_SAME_LOBE_SAMPLES = 0.3
_SURE_LEAD = 4.6  # In log-likelihood: a lobe that is less far behind has more than 1 % of the chance.


class Ambiguity(NamedTuple):
    """A path that may as well be elsewhere. Delays are in cells."""

    path: int
    other_delay: float
    chance: float  # That it is there.


class _Scan:
    """The energy that one more path would explain, over a fine grid of delays."""

    def __init__(self, tables: Tables, prior: NoisePrior) -> None:
        self.tables, self.prior = tables, prior
        delays = np.arange(_STEPS * np.ceil(tables.latest) + 1) / _STEPS
        self._inside = np.flatnonzero((delays > tables.earliest - 1 / _STEPS) & (delays < tables.latest + 1 / _STEPS))
        self._delays = delays[self._inside]
        self._received = project(tables, self._delays)[0]

    def refined(self, delays: Floats, ridge: float) -> Fit:
        return refine(self.tables, delays, ridge, self.prior, _TOLERANCE)

    def gain(self, better: Fit, worse: Fit) -> float:
        return gain_over(self.tables, better, worse, self.prior)

    def _projections(self, fit: Fit) -> tuple[np.ndarray, Floats, np.ndarray]:
        """For each delay's steering vector a: aᴴ W r, aᴴ P⊥ a, and aᴴ W A (Aᴴ W A)⁻¹."""
        shapes = pulses(self.tables, np.subtract.outer(fit.delays, np.arange(_STEPS) / _STEPS).ravel())
        cells = shapes.shape[1]
        shapes = shapes.reshape(-1, _STEPS, cells).T.reshape(cells * _STEPS, -1)[self._inside]
        absorbed = shapes @ fit.inverse
        return self._received - shapes @ fit.amplitudes, 1 - np.vecdot(shapes, absorbed).real, absorbed

    def _peaks(self, gains: Floats, count: int) -> Floats:
        padded = np.concatenate([gains[1:2], gains, gains[-2:-1]]) if len(gains) > 1 else gains.repeat(3)
        at = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
        rise, bend = padded[at + 2] - padded[at], 2 * gains[at] - padded[at] - padded[at + 2] + TINY
        offsets = rise / (2 * bend)
        best = np.argsort(-gains[at] - offsets * rise / 4)[:count]
        return np.clip(self._delays[at[best]] + offsets[best] / _STEPS, self.tables.earliest, self.tables.latest)

    def gains(self, fit: Fit) -> Floats:
        left, free, _ = self._projections(fit)
        return abs(left) ** 2 @ precisions(self.tables, fit, self.prior) / np.maximum(free, 1e-6)

    def larger(self, fit: Fit) -> Iterator[Fit]:
        """With one more path, at each of the highest peaks."""
        return (self.refined(np.append(fit.delays, peak), fit.ridge) for peak in self._peaks(self.gains(fit), _RIVALS))

    def moved(self, fit: Fit) -> Iterator[tuple[int, Fit]]:
        """With each path in turn on its two next best lobes."""
        left, free, absorbed = self._projections(fit)
        precision, near = precisions(self.tables, fit, self.prior), _SAME_LOBE_SAMPLES * self.tables.sample
        for path, delay in enumerate(fit.delays):
            share = absorbed[:, path] / fit.inverse[path, path].real
            freed = np.maximum(free + (share * absorbed[:, path].conj()).real, 1e-6)
            gains = abs(left + np.outer(share, fit.amplitudes[path])) ** 2 @ precision / freed
            for peak in [peak for peak in self._peaks(gains, 3) if abs(peak - delay) > near][:2]:
                other = self.refined(np.where(np.arange(len(fit.delays)) == path, peak, fit.delays), fit.ridge)
                if not self.is_same(other, fit):
                    yield path, other

    def is_same(self, one: Fit, other: Fit) -> bool:
        distance = abs(np.sort(one.delays) - np.sort(other.delays)).max(initial=0)
        return bool(distance < _SAME_LOBE_SAMPLES * self.tables.sample)

    def best(self, fits: list[Fit], count: int) -> list[Fit]:
        kept: list[Fit] = []
        for fit in sorted(fits, key=lambda fit: self.gain(fits[0], fit)):
            if len(kept) < count and not any(self.is_same(fit, other) for other in kept):
                kept.append(fit)
        return kept

    def settled(self, fit: Fit) -> Fit:
        """Move one path at a time to another lobe, while that pays."""
        for _ in range(2 * len(fit.delays)):
            check_deadline()
            better = next((other for _, other in self.moved(fit) if self.gain(other, fit) > _TOLERANCE), None)
            if better is None:
                break
            fit = better
        return fit


def search_lobes(tables: Tables, start: Floats, prior: NoisePrior, most: int, is_order_given: bool) -> Floats:
    """[paths] delays from which `order.search`, which takes the same arguments, need only finish."""
    scan = _Scan(tables, prior)
    fits = [scan.settled(scan.refined(start, 1e3 * LEAST_RIDGE))]
    for order in range(len(start) + 1, min(most, _MOST_PATHS) + 1):
        check_deadline()
        if not is_order_given and scan.gains(fits[0]).max() < hopeful_level(tables):
            break
        rivals = _RIVALS if order <= _MOST_RIVAL_PATHS else 1
        larger = scan.best([each for fit in fits for each in scan.larger(fit)], rivals)
        if order > 1 and rivals > 1:
            larger = scan.best([scan.settled(larger[0]), *larger], rivals)
        if not is_order_given and not scan.gain(larger[0], fits[0]) > path_threshold(tables, order, prior):
            break
        fits = larger
    return (fits[0] if len(fits[0].delays) <= _MOST_RIVAL_PATHS else scan.settled(fits[0])).delays


def ambiguities(tables: Tables, fit: Fit, prior: NoisePrior) -> list[Ambiguity]:
    """The paths for which the noise leaves another lobe in doubt, the likeliest first."""
    if not 0 < len(fit.delays) <= _MOST_PATHS:
        return []
    scan = _Scan(tables, prior)
    leads = ((path, other.delays[path], scan.gain(fit, other)) for path, other in scan.moved(fit))
    found = [Ambiguity(path, float(delay), 1 / (1 + np.exp(lead))) for path, delay, lead in leads if lead < _SURE_LEAD]
    return sorted(found, key=lambda ambiguity: -ambiguity.chance)
