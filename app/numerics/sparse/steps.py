"""Where a sparse channel's samples jump in phase or gain, and by how much."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.floors import TINY
from app.numerics.sparse.paths import find_paths
from app.numerics.sparse.smoother import Smoother, basis_of
from app.numerics.types import Complexes, Floats, Integers

SHORTEST_PART = 4  # Pilots. Fewer are outliers.
_MOST_STEPS = 70  # NR may change its precoder every four blocks.
_MOST_NEW_STEPS = 15  # From one fit.
_PLAIN_JUMP = 12.0  # Times the median power of such jumps.
_MOST_ROUGH_ROUNDS, _MOST_ROUGH_PATHS = 10, 16
_LARGEST_SAMPLE = 2.5  # Times the rms. Larger ones are cut to it, so that an outlier does not lead the rough fits.
_MOST_SCANNED_ROWS = 8
_STEP_PENALTY = 8.0  # In log-likelihood, beyond that of naming the place: its size, and a margin for the rough model.
_ROW_PENALTY = 3.0  # For each row's own size.
_LEAST_STEP = 0.05  # In nepers and radians. Its echoes lie 40 dB down.
_MOST_NEPERS = 2.5  # 22 dB. A part of the band that is fainter still has been lost, and has no gain.
_SURE_SIGMAS = 4.0


class Steps(NamedTuple):
    starts: Integers  # [steps], ascending: the first pilot after each.
    sizes: Complexes  # [rows, steps], nepers + j radians.

    def gains(self, positions: Integers) -> Complexes:
        """[rows, positions] at places that are counted as `starts` is. Before the first step, the gain is one."""
        logarithms = self.sizes @ (self.starts[:, None] <= positions)
        return np.exp(logarithms.real.clip(-_MOST_NEPERS, _MOST_NEPERS) + 1j * logarithms.imag)

    def penalty(self, pilots: int) -> float:
        """Their MDL penalty, in log-likelihood."""
        own_sizes = 0 if (self.sizes == self.sizes[0]).all() else len(self.sizes)
        return len(self.starts) * (math.log(pilots) + _STEP_PENALTY + _ROW_PENALTY * own_sizes)

    def plus(self, start: int, size: Complexes) -> "Steps":
        starts, where = np.unique(np.append(self.starts, start), return_inverse=True)
        return Steps(starts, np.column_stack([self.sizes, size]) @ (where[:, None] == np.arange(len(starts))))


def _best_step(smoother: Smoother, samples: Complexes) -> tuple[float, int, Complexes]:
    """The gain in log-likelihood, the start and the [rows] size of the one step that the samples most want undone.

    Turning the right part back by φ changes yᴴ C⁻¹ y by 2 Re[c (exp(-jφ) - 1)], with c = leftᴴ C⁻¹ right. A step in
    gain is taken to first order, as the projection on the right part of the fit.
    """
    rows, pilots = samples.shape
    scanned = np.argsort(-np.sum(abs(samples) ** 2 * smoother.precision, axis=1))[:_MOST_SCANNED_ROWS]
    across = np.array([smoother.across_cuts(row, samples[row]) for row in scanned])
    gradients, curvatures = np.zeros(pilots - 1), np.full(pilots - 1, 1e-9)
    for row, fitted in zip(scanned, smoother.fitted[scanned], strict=True):
        products = (fitted.conj() * smoother.solved(row, np.array([samples[row], fitted]))).real
        gradient, own = np.cumsum(products[:, ::-1], axis=1)[:, -2::-1]
        gradients += gradient
        curvatures += np.maximum(own - smoother.across_cuts(row, fitted).real, 0)
    shared = across.sum(0)
    by_shared_phase = 2 * (abs(shared) + shared.real)
    by_own_phases = 2 * (abs(across) + across.real).sum(0) - _ROW_PENALTY * rows
    by_gain = gradients**2 / curvatures
    best = np.max([by_shared_phase, by_own_phases, by_gain], axis=0)
    best[: SHORTEST_PART - 1] = best[pilots - SHORTEST_PART :] = 0
    cut = int(best.argmax())
    if best[cut] == by_shared_phase[cut]:
        size = np.full(rows, 1j * np.angle(-shared[cut]))
    elif best[cut] == by_own_phases[cut]:
        size = 1j * np.angle([-smoother.across_cuts(row, samples[row])[cut] for row in range(rows)])
    else:
        size = np.full(rows, np.clip(gradients[cut] / curvatures[cut], -1, 1), complex)
    return float(best[cut]), cut + 1, size


def _more_steps(smoother: Smoother, samples: Complexes, steps: Steps) -> Steps:
    positions = np.arange(samples.shape[1])
    for _ in range(min(_MOST_NEW_STEPS, _MOST_STEPS - len(steps.starts))):
        gain, start, size = _best_step(smoother, samples / steps.gains(positions))
        if gain < math.log(len(positions)) + _STEP_PENALTY or abs(size).max() < _LEAST_STEP / 2:
            break
        steps = steps.plus(start, size)
        if size.real.any():
            break  # The fit that it was measured against is now out of date.
    return steps


def _refined(smoother: Smoother, steps: Steps) -> Steps:
    """One Gauss-Newton step for all sizes together. Steps, gains and differences between rows stay if they are sure."""
    rows, count = steps.sizes.shape
    if not count:
        return steps
    is_after = steps.starts[:, None] <= np.arange(smoother.samples.shape[1])
    information, wanted = np.empty((rows, count, count), complex), np.empty((rows, count), complex)
    wrapped = steps.sizes.real + 1j * np.angle(np.exp(1j * steps.sizes.imag))
    wrapped = wrapped.real + 1j * np.unwrap(wrapped.imag, axis=0)
    for row in range(rows):
        parts = is_after * smoother.fitted[row]
        solved = smoother.solved(row, parts).conj()
        information[row] = solved @ parts.T + np.eye(count)  # With a prior of one neper or radian on the change.
        wanted[row] = solved @ smoother.samples[row] + information[row] @ wrapped[row]
    own = np.linalg.solve(information, wanted[..., None])[..., 0]
    covariance = np.linalg.inv(information.sum(0))
    shared = covariance @ wanted.sum(0)
    disagreement = np.einsum("pi,pij,pj->", (own - shared).conj(), information, own - shared).real
    sizes = own if disagreement > _ROW_PENALTY * rows * count + _STEP_PENALTY else np.tile(shared, (rows, 1))
    least = np.maximum(_SURE_SIGMAS * np.sqrt(covariance.diagonal().real / 2), _LEAST_STEP)
    sizes = sizes.real * (np.sqrt(np.mean(sizes.real**2, axis=0)) > least) + 1j * sizes.imag
    is_kept = np.sqrt(np.mean(abs(np.exp(sizes) - 1) ** 2, axis=0)) > least
    return Steps(steps.starts[is_kept], sizes[:, is_kept])


def _plain_steps(samples: Complexes) -> Steps:
    """Those that show with no fit: the turn from one pilot to the next is unlike the turns on both sides of it."""
    turns = samples[:, 1:] * samples[:, :-1].conj()
    turns, expected = turns[:, 1:-1], (turns[:, :-2] + turns[:, 2:]) / 2
    jumps = abs(turns - expected) ** 2 / (abs(turns) + abs(expected) + TINY)
    jumps = np.mean(jumps / (np.median(jumps, axis=1, keepdims=True) + TINY), axis=0)
    # A step gives its neighbours a quarter of its own jump. An outlier makes two jumps that are alike.
    is_step = (jumps[1:-1] > _PLAIN_JUMP) & (jumps[1:-1] > 2 * np.maximum(jumps[:-2], jumps[2:]))
    places = np.flatnonzero(is_step)[:_MOST_STEPS] + 1
    return Steps(places + 2, 1j * np.angle(turns[:, places] * expected[:, places].conj()))


def improved_steps(smoother: Smoother, samples: Complexes, steps: Steps) -> Steps:
    """With better sizes and any further steps. The smoother is of the [rows, pilots] samples without these steps."""
    return _more_steps(smoother, samples, _refined(smoother, steps))


def rough_steps(grid: DelayGrid, samples: Complexes, weights: Floats, most_paths: int) -> Steps:
    """From fits of few paths in even noise. A robust fit would pass a step off as more paths and outliers."""
    sizes = abs(samples) + TINY
    samples = samples * np.minimum(_LARGEST_SAMPLE * np.sqrt(np.mean(sizes**2, axis=1, keepdims=True)) / sizes, 1)
    positions, steps, most = np.arange(grid.pilots), _plain_steps(samples), 2
    for _ in range(_MOST_ROUGH_ROUNDS):
        gains = steps.gains(positions)
        undone = samples / gains
        model = find_paths(grid, undone, None, min(most, most_paths))
        smoother = Smoother(basis_of(model), model.tables.power, undone, weights, model.noise_variance)
        steps = improved_steps(smoother, samples, steps)
        if len(model.fit.delays) == most < _MOST_ROUGH_PATHS:
            most *= 2
        elif abs(steps.gains(positions) - gains).max() < _LEAST_STEP / 2:
            break
    return steps
