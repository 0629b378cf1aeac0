"""A frame as paths anywhere in the pilots' range, in noise that may be uneven: the ground for judging every remedy.

Given enough paths, a fit would absorb a jammed block, and hide it. So the paths come in a few at a time, the strongest
first, and after each round the noise is mapped anew from what they leave.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import ROUNDING
from app.numerics.floors import TINY
from app.numerics.impairments.noise_map import NoiseMap, correlated_pilots, correlated_rows, noise_map
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.sparse.smoother import Smoother, basis_of
from app.numerics.types import Booleans, Complexes, Floats

MOST_PATHS = 48  # The work grows with their cube. What so many leave of a dense channel counts as correlated noise.
_FIRST_PATHS = 2
_MOST_ROUNDS, _MOST_FITTED_PATHS = 10, 3 * MOST_PATHS  # The second is summed over the rounds.
_SETTLED = 3.0  # In log-likelihood.
_NO_WEIGHT = 1e-12  # Not zero, so that whoever divides by a weight still can.
_ROUNDING_MARGIN = 100  # Below this, a residual is the fit's own error, which is far from even.
_DELAY_PENALTY = 3.0  # In log-likelihood, beyond that of naming its sample.
# Many paths in a rough model leave room for any remedy to gain a little. A true one saves paths, or gains a lot.
_MOST_PATHS_LEFT, _PLAIN_GAIN = 0.8, 0.25  # Of those before; and in log-likelihood for each sample.


class Coding(NamedTuple):
    """Between [..., pilots] samples and the coefficients that a receiver measured, where those mix the subcarriers."""

    encode: Callable[[Complexes], Complexes]
    decode: Callable[[Complexes], Complexes]


@dataclass(frozen=True)
class Frame:
    grid: DelayGrid  # With a window of all the delays that the pilots tell apart.
    samples: Complexes  # [rows, pilots], or the coefficients if there is a coding; as are the next two.
    weights: Floats  # Precisions that are known, up to a factor for each row.
    is_lost: Booleans  # Known to say nothing of the channel.
    most_paths: int
    coding: Coding | None = None
    may_be_uneven: bool = True
    is_shaped: bool = False  # Whether the band's edges hold no signal, so that quiet noise there is worth no weight.

    def divided(self, gains: Complexes) -> "Frame":
        return replace(self, samples=self.samples / gains, weights=self.weights * (abs(gains) ** 2).round(9))


@dataclass(frozen=True)
class Explanation:
    frame: Frame
    model: PathModel  # Fitted to samples that were evened out, as by `evened`.
    smoother: Smoother
    noise: NoiseMap

    @property
    def score(self) -> float:
        """Log-evidence, less the penalty of all that was fitted, for comparing remedies."""
        delays = len(self.model.fit.delays) * (math.log(self.frame.grid.pilots) + _DELAY_PENALTY)
        return self.smoother.log_evidence - float(np.log(self.frame.weights).sum()) - self.noise.penalty - delays

    def supersedes(self, plain: "Explanation", penalty: float) -> bool:
        """Whether a remedy that gave this explanation, at a penalty in log-likelihood, is to be believed."""
        is_simpler = len(self.model.fit.delays) <= _MOST_PATHS_LEFT * len(plain.model.fit.delays)
        return self.score - penalty - plain.score > (0 if is_simpler else _PLAIN_GAIN * self.frame.samples.size)

    @property
    def is_partial(self) -> bool:
        """Whether the channel has more paths than were allowed, so that `noise` holds some of it."""
        return len(self.model.fit.delays) >= MOST_PATHS

    @property
    def weights(self) -> Floats:
        """[rows, pilots] precisions times `noise.level`; none for outliers and for what was lost."""
        return _weights(self.frame, self.noise)

    def evened(self) -> tuple[Complexes, Floats]:
        """[rows, pilots] samples, and [pilots] weights with a mean of one that suit them on every row."""
        return _evened(self.frame, self.smoother.fitted, self.noise)


def _weights(frame: Frame, noise: NoiseMap) -> Floats:
    return np.where(frame.is_lost | noise.is_outlier, 0, frame.weights / noise.loudness)


def _evened(frame: Frame, fitted: Complexes, noise: NoiseMap) -> tuple[Complexes, Floats]:
    """A pilot gets the weight of its best row. On a worse one, its residual shrinks by the ratio of the two weights.

    Least squares with the common weights then has the same solution as with each row's own.
    """
    weights = _weights(frame, noise)
    weights = weights * (weights.sum(1) / (np.sum(weights**2, axis=1) + TINY))[:, None]
    common = np.maximum(weights.max(axis=0), _NO_WEIGHT) if frame.coding is None else weights.max() + _NO_WEIGHT
    samples = fitted + np.maximum(weights / common, _NO_WEIGHT) * (frame.samples - fitted)
    if frame.coding is not None:
        return frame.coding.decode(samples), frame.grid.weights * frame.grid.pilots
    return samples, common / common.mean()


def _fitted(frame: Frame, samples: Complexes, weights: Floats, most: int, start_s: Floats) -> PathModel:
    grid = frame.grid
    if not np.allclose(weights, grid.weights * grid.pilots):
        grid = DelayGrid(grid.subcarriers, grid.spacing_hz, weights, grid.window_s)
        grid.has_ambiguity_lobes = (
            frame.grid.has_ambiguity_lobes
        )  # The rounds start from each other, and need no wider search.
    return find_paths(grid, np.ascontiguousarray(samples), None, most, False, start_s)


def _smoothed(frame: Frame, model: PathModel, noise: NoiseMap, powers: Floats) -> Smoother:
    """A wild pilot keeps the little weight that its own power leaves it, so that the next round can clear it."""
    basis = basis_of(model) if frame.coding is None else frame.coding.encode(basis_of(model))
    loudness = np.where(noise.is_wild, np.maximum(powers / noise.level[:, None], noise.loudness), noise.loudness)
    weights = frame.weights * np.where(frame.is_lost, _NO_WEIGHT, 1 / loudness)
    return Smoother(basis, model.tables.power, frame.samples, weights, noise.level)


def explain(frame: Frame) -> Explanation:
    pilots = frame.samples.shape[1]
    noise, powers = NoiseMap.even(np.ones(len(frame.samples)), pilots), np.ones(frame.samples.shape)
    samples, weights = _evened(frame, np.zeros_like(frame.samples), noise)
    delays_s: Floats = np.empty(0)
    most, last_score, fitted = min(_FIRST_PATHS, frame.most_paths), -math.inf, 0
    for _ in range(_MOST_ROUNDS):
        model = _fitted(frame, samples, weights, most, delays_s)
        noise = noise._replace(level=model.noise_variance / np.mean(1 / noise.loudness, axis=1))
        smoother = _smoothed(frame, model, noise, powers)
        powers = frame.weights * smoother.unforeseen_power(noise.level[:, None] * noise.loudness / frame.weights)
        powers = np.maximum(powers, _ROUNDING_MARGIN * ROUNDING * pilots * model.tables.power[:, None])
        if frame.may_be_uneven:
            correlation = correlated_pilots(smoother.residual * np.sqrt(smoother.precision))
            noise = noise_map(powers, ~frame.is_lost, correlation, correlated_rows(smoother.residual))
            noise = noise.levelled() if frame.is_shaped else noise
        explanation = Explanation(frame, model, _smoothed(frame, model, noise, powers), noise)
        delays_s, (before, (samples, weights)) = model.delays_s, ((samples, weights), explanation.evened())
        is_complete = len(delays_s) < most or most == frame.most_paths
        is_unchanged = np.allclose(before[1], weights) and np.allclose(before[0], samples)
        fitted += len(delays_s)
        if fitted > _MOST_FITTED_PATHS or (
            is_complete and (is_unchanged or abs(explanation.score - last_score) < _SETTLED)
        ):
            break
        most, last_score = min(2 * most if len(delays_s) == most else most, frame.most_paths), explanation.score
    return explanation
