"""Steps in phase or gain between parts of the band, as from a rotation per sub-channel or a sweep made in segments."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.impairments.explanation import Explanation, Frame, explain
from app.numerics.sparse.paths import find_paths
from app.numerics.sparse.smoother import Smoother, basis_of
from app.numerics.types import Complexes, Integers

_MOST_STEPS = 70  # NR may change its precoder every four blocks.
_MOST_NEW_STEPS = 15  # From one fit.
_PLAIN_JUMP = 12.0  # Times the median power of such jumps.
_MOST_ROUNDS, _MOST_ROUGH_ROUNDS, _MOST_ROUGH_PATHS = 3, 10, 16
_TAMED = 2.5  # Times the rms. Larger samples are cut to it, so that a wild pilot does not lead the rough fits.
_SHORTEST_PART = 4  # Pilots. Fewer are outliers.
_MOST_SCANNED_ROWS = 8
_STEP_PENALTY = 8.0  # In log-likelihood, beyond that of naming the place: its size, and a margin for the rough model.
_ROW_PENALTY = 3.0  # For each row's own size.
_LEAST_STEP = 0.05  # In nepers and radians. Its echoes lie 40 dB down.
_MOST_NEPERS = 2.5  # 22 dB. A part of the band that is fainter still has been lost, and has no gain.
_SURE_SIGMAS = 4.0
_HOPEFUL_GAIN = 0.05  # In log-likelihood for each sample: with less from a round, the next is not worth its time.


class Steps(NamedTuple):
    starts: Integers  # [steps], ascending: the first pilot after each.
    sizes: Complexes  # [rows, steps], nepers + j radians.

    def gains(self, positions: Integers) -> Complexes:
        """[rows, positions] at so many pilots from the first, whose gain is one."""
        logarithms = self.sizes @ (self.starts[:, None] <= positions)
        return np.exp(logarithms.real.clip(-_MOST_NEPERS, _MOST_NEPERS) + 1j * logarithms.imag)

    def gains_at(self, subcarriers: Integers, pilots: Integers) -> Complexes:
        """[rows, subcarriers]: each gets the gain of the nearest of the pilots' subcarriers."""
        return self.gains(np.searchsorted((pilots[1:] + pilots[:-1]) / 2, subcarriers))

    def delay_doubt_s(self, explanation: Explanation) -> float:
        """What not knowing the steps adds to the deviation of all delays: only the slope within each part counts."""
        grid, model = explanation.frame.grid, explanation.model
        parts = np.split(2 * np.pi * grid.spacing_hz * grid.subcarriers, self.starts)
        within = sum(len(part) * part.var() for part in parts) / grid.pilots + TINY
        energy = grid.pilots * np.sum(model.tables.power / model.noise_variance)
        return math.sqrt(max(1 / within - 1 / np.concatenate(parts).var(), 0) / (2 * energy))

    def penalty(self, pilots: int) -> float:
        are_shared = bool((self.sizes == self.sizes[0]).all())
        return len(self.starts) * (math.log(pilots) + _STEP_PENALTY + (not are_shared) * _ROW_PENALTY * len(self.sizes))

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
    gradients, stiffness = np.zeros(pilots - 1), np.full(pilots - 1, 1e-9)
    for row, fitted in zip(scanned, smoother.fitted[scanned], strict=True):
        products = (fitted.conj() * smoother.solved(row, np.array([samples[row], fitted]))).real
        pull, own = np.cumsum(products[:, ::-1], axis=1)[:, -2::-1]
        gradients, stiffness = gradients + pull, stiffness + np.maximum(own - smoother.across_cuts(row, fitted).real, 0)
    shared = across.sum(0)
    gains = np.array(
        [
            2 * (abs(shared) + shared.real),
            2 * (abs(across) + across.real).sum(0) - _ROW_PENALTY * rows,
            gradients**2 / stiffness,
        ]
    )
    gains[:, : _SHORTEST_PART - 1] = gains[:, pilots - _SHORTEST_PART :] = 0
    kind, cut = np.unravel_index(gains.argmax(), gains.shape)
    if kind == 1:
        size = 1j * np.angle([-smoother.across_cuts(row, samples[row])[cut] for row in range(rows)])
    else:
        size = np.full(
            rows, 1j * np.angle(-shared[cut]) if kind == 0 else np.clip(gradients[cut] / stiffness[cut], -1, 1)
        )
    return float(gains[kind, cut]), int(cut) + 1, size.astype(complex)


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
    is_after, (rows, count) = steps.starts[:, None] <= np.arange(smoother.samples.shape[1]), steps.sizes.shape
    if not count:
        return steps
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
    # A step gives its neighbours a quarter of its own jump. A wild pilot makes two jumps that are alike.
    is_step = (jumps[1:-1] > _PLAIN_JUMP) & (jumps[1:-1] > 2 * np.maximum(jumps[:-2], jumps[2:]))
    places = np.flatnonzero(is_step)[:_MOST_STEPS] + 1
    return Steps(places + 2, 1j * np.angle(turns[:, places] * expected[:, places].conj()))


def _rough_steps(frame: Frame) -> Steps:
    """From fits of few paths in even noise. A full explanation would pass a step off as more paths and wild pilots."""
    samples, grid = frame.samples, frame.grid
    sizes = abs(samples) + TINY
    samples = samples * np.minimum(_TAMED * np.sqrt(np.mean(sizes**2, axis=1, keepdims=True)) / sizes, 1)
    weights, positions = frame.weights * np.where(frame.is_lost, 1e-12, 1), np.arange(grid.pilots)
    steps, most = _plain_steps(samples), 2
    for _ in range(_MOST_ROUGH_ROUNDS):
        undone, before = samples / steps.gains(positions), steps
        model = find_paths(grid, undone, None, min(most, frame.most_paths))
        smoother = Smoother(basis_of(model), model.tables.power, undone, weights, model.noise_variance)
        steps = _more_steps(smoother, samples, _refined(smoother, steps))
        is_complete = len(model.fit.delays) < most or most >= _MOST_ROUGH_PATHS
        if is_complete and abs(steps.gains(positions) - before.gains(positions)).max() < _LEAST_STEP / 2:
            break
        most = most if is_complete else 2 * most
    return steps


def find_steps(plain: Explanation) -> tuple[Steps, Explanation] | None:
    """The steps, and the frame with them undone, if that explains it better than `plain`."""
    frame, pilots = plain.frame, plain.frame.grid.pilots
    if pilots < 2 * _SHORTEST_PART or len(plain.model.fit.delays) < 2:
        return None
    best, best_score, steps = None, plain.score, _rough_steps(frame)
    for _ in range(_MOST_ROUNDS):
        if not len(steps.starts):
            break
        explanation = explain(frame.divided(steps.gains(np.arange(pilots))))
        score = explanation.score - steps.penalty(pilots)
        if score > best_score and explanation.supersedes(plain, steps.penalty(pilots)):
            best = steps, explanation
        if score < best_score + (1 if best else _HOPEFUL_GAIN * frame.samples.size):
            break
        smoother, best_score = explanation.smoother, score
        steps = _more_steps(smoother, frame.samples, _refined(smoother, steps))
    return best
