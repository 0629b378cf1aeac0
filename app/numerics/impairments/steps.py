"""Steps in phase or gain between parts of the band, as from a rotation per sub-channel or a sweep made in segments."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.impairments.explanation import Explanation, Frame, explain
from app.numerics.impairments.smoother import Smoother
from app.numerics.types import Complexes, Integers

_MOST_STEPS = 15
_MOST_ROUNDS = 6
_SHORTEST_PART = 4  # Pilots. Fewer are outliers.
_MOST_SCANNED_ROWS = 8
_STEP_PRICE = 8.0  # In log-likelihood, beyond that of naming the place: its size, and a margin for the rough model.
_ROW_PRICE = 3.0  # For each row's own size.
_LEAST_STEP = 0.05  # In nepers and radians. Its echoes lie 40 dB down.
_SURE_SIGMAS = 4.0
_HOPEFUL_GAIN = 0.05  # In log-likelihood for each sample: with less from a round, the next is not worth its time.


class Steps(NamedTuple):
    starts: Integers  # [steps], ascending: the first pilot after each.
    sizes: Complexes  # [rows, steps], nepers + j radians.

    def gains(self, positions: Integers) -> Complexes:
        """[rows, positions] at so many pilots from the first, whose gain is one."""
        return np.exp(self.sizes @ (self.starts[:, None] <= positions))

    def price(self, pilots: int) -> float:
        are_shared = bool((self.sizes == self.sizes[0]).all())
        return len(self.starts) * (math.log(pilots) + _STEP_PRICE + (not are_shared) * _ROW_PRICE * len(self.sizes))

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
    pulls, stiffness = np.zeros(pilots - 1), np.full(pilots - 1, 1e-9)
    for row, fitted in zip(scanned, smoother.fitted[scanned], strict=True):
        products = (fitted.conj() * smoother.solved(row, np.array([samples[row], fitted]))).real
        pull, own = np.cumsum(products[:, ::-1], axis=1)[:, -2::-1]
        pulls, stiffness = pulls + pull, stiffness + np.maximum(own - smoother.across_cuts(row, fitted).real, 0)
    shared = across.sum(0)
    gains = np.array(
        [
            2 * (abs(shared) + shared.real),
            2 * (abs(across) + across.real).sum(0) - _ROW_PRICE * rows,
            pulls**2 / stiffness,
        ]
    )
    gains[:, : _SHORTEST_PART - 1] = gains[:, pilots - _SHORTEST_PART :] = 0
    kind, cut = np.unravel_index(gains.argmax(), gains.shape)
    if kind == 1:
        size = 1j * np.angle([-smoother.across_cuts(row, samples[row])[cut] for row in range(rows)])
    else:
        size = np.full(rows, 1j * np.angle(-shared[cut]) if kind == 0 else np.clip(pulls[cut] / stiffness[cut], -1, 1))
    return float(gains[kind, cut]), int(cut) + 1, size.astype(complex)


def _more_steps(explanation: Explanation, frame: Frame, steps: Steps) -> Steps:
    positions = np.arange(frame.grid.pilots)
    for _ in range(_MOST_STEPS - len(steps.starts)):
        gain, start, size = _best_step(explanation.smoother, frame.samples / steps.gains(positions))
        if gain < math.log(len(positions)) + _STEP_PRICE or abs(size).max() < _LEAST_STEP / 2:
            break
        steps = steps.plus(start, size)
        if size.real.any():
            break  # The fit that it was measured against is now out of date.
    return steps


def _refined(explanation: Explanation, steps: Steps) -> Steps:
    """One Gauss-Newton step for all sizes together. Steps, gains and differences between rows stay if they are sure."""
    smoother, is_after = explanation.smoother, steps.starts[:, None] <= np.arange(explanation.frame.grid.pilots)
    rows, count = steps.sizes.shape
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
    sizes = own if disagreement > _ROW_PRICE * rows * count + _STEP_PRICE else np.tile(shared, (rows, 1))
    least = np.maximum(_SURE_SIGMAS * np.sqrt(covariance.diagonal().real / 2), _LEAST_STEP)
    sizes = sizes.real * (np.sqrt(np.mean(sizes.real**2, axis=0)) > least) + 1j * sizes.imag
    is_kept = np.sqrt(np.mean(abs(np.exp(sizes) - 1) ** 2, axis=0)) > least
    return Steps(steps.starts[is_kept], sizes[:, is_kept])


def find_steps(plain: Explanation) -> tuple[Steps, Explanation] | None:
    """The steps, and the frame with them undone, if that explains it better than `plain`."""
    frame, pilots = plain.frame, plain.frame.grid.pilots
    steps, explanation = Steps(np.empty(0, np.int64), np.empty((len(frame.samples), 0), complex)), plain
    best, best_score = None, plain.score
    for _ in range(_MOST_ROUNDS if pilots >= 2 * _SHORTEST_PART else 0):
        proposed = _more_steps(explanation, frame, _refined(explanation, steps) if len(steps.starts) else steps)
        if not len(proposed.starts):
            break
        steps, explanation = proposed, explain(frame.divided(proposed.gains(np.arange(pilots))))
        score = explanation.score - steps.price(pilots)
        if score > best_score and explanation.supersedes(plain, steps.price(pilots)):
            best = steps, explanation
        if score < best_score + (1 if best else _HOPEFUL_GAIN * frame.samples.size):
            break
        best_score = score
    return best
