"""How the noise differs over the band and between rows: a level for each run of pilots, and wild pilots above it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import betainccinv

from app.numerics.delay.noise import pool_if_alike
from app.numerics.floors import TINY
from app.numerics.kernels.jit import kernel
from app.numerics.types import Booleans, Complexes, Floats, Integers

_FALSE_WILD_RATE = 2e-3  # For each frame that is looked at.
_MEDIAN_PILOTS = 25  # A louder run of under half this is wild pilots; a longer one gets a level of its own.
_MEDIAN_DOF = 0.35  # Of a pilot, in a level: a median is half as efficient as a mean, and the fit takes some.
_SHORTEST_RUN = 4
_EDGE_PENALTY = 3.0  # In log-likelihood, beyond that of naming the place: even noise gains so much in 1 frame of 200.
_PHASE_LOSS = (4 / math.pi) ** 2  # A weak coherence of Gaussians, over that of their phases.
_COARSE_EDGES = 96
_LEAST_GAIN = 1.05  # Mean over harmonic mean. Weighting gains that much, and under 0.2 dB is not worth a warning.
_JAMMED, _MOST_JAMMED = 100.0, 0.25  # A part of the band that is so much louder, and no larger, is set aside.


class NoiseMap(NamedTuple):
    """A sample's noise variance is level x loudness, or its own power if it is wild."""

    level: Floats  # [rows], the harmonic mean.
    loudness: Floats  # [rows, pilots]
    is_wild: Booleans  # [rows, pilots]
    penalty: float  # Of describing it, in log-likelihood.

    @staticmethod
    def even(level: Floats, pilots: int) -> "NoiseMap":
        return NoiseMap(level, np.ones((len(level), pilots)), np.zeros((len(level), pilots), bool), 0.0)

    def levelled(self) -> "NoiseMap":
        """With the same outliers, and one level for all the rest."""
        even = NoiseMap.even(self.level * np.median(self.loudness, axis=1), self.loudness.shape[1])
        return even._replace(is_wild=self.is_outlier, penalty=self.penalty)

    @property
    def is_outlier(self) -> Booleans:
        is_jammed = self.loudness > _JAMMED
        return self.is_wild | (is_jammed & (is_jammed.mean(axis=1, keepdims=True) < _MOST_JAMMED))

    @property
    def unevenness(self) -> Floats:
        """[rows] what weighting gains, outliers aside: the mean variance over its harmonic mean, or 1 if little."""
        return _gain_of_weighting(self.loudness, ~self.is_outlier)


def _gain_of_weighting(loudness: Floats, is_counted: Booleans) -> Floats:
    gain = (loudness * is_counted).sum(1) * (is_counted / loudness).sum(1) / np.maximum(is_counted.sum(1), 1) ** 2
    return np.where(gain > _LEAST_GAIN, gain, 1.0)


def correlated_pilots(residual: Complexes) -> float:
    """How many neighbours of a whitened [rows, pilots] residual count as one: Σ |ρ|² over lags, by its spectrum."""
    spectrum = abs(fft.fft(residual)) ** 2
    pooled = (spectrum / (spectrum.mean(axis=1, keepdims=True) + TINY)).mean(axis=0)
    return max(float(np.mean(pooled**2)) / (1 + 1 / len(residual)), 1.0)


def correlated_rows(residual: Complexes) -> float:
    """How many rows count as one: Σ |ρ|² over a row's partners. From the phases, which wild pilots cannot sway."""
    rows, pilots = residual.shape
    phases = np.exp(1j * np.angle(residual))
    coherence = abs(phases @ phases.conj().T / pilots) ** 2 - 1 / pilots
    return max(float(np.minimum(_PHASE_LOSS * coherence, 1).sum()) / rows, 1.0)


def noise_map(powers: Floats, is_counted: Booleans, correlation: float, alike_rows: float) -> NoiseMap:
    """From [rows, pilots] positive powers, which are exponential about the variance that is sought.

    Args:
        correlation, alike_rows: From `correlated_pilots` and `correlated_rows`.
    """
    rows, pilots = powers.shape
    powers = np.where(is_counted, powers, np.median(powers, axis=1, keepdims=True))
    nearby = np.array([median_filter(row, min(_MEDIAN_PILOTS, pilots), mode="reflect") for row in powers])
    rough = np.maximum(nearby, np.median(powers, axis=1, keepdims=True)) / math.log(2)
    is_calm = is_counted & ~_wild(powers / rough, _MEDIAN_DOF * pilots, alike_rows)

    # Each row alone first, so that one antenna's trouble does not mark the others.
    penalty = (math.log(pilots) + _EDGE_PENALTY) * correlation * alike_rows
    own = [_levels(row[None], calm[None], penalty + math.log(rows)) for row, calm in zip(powers, is_calm, strict=True)]
    variances, edges = np.array([levels for levels, _ in own]), sum(count for _, count in own)
    if rows > 1:
        even = np.sum(powers * is_calm, axis=1, keepdims=True) / is_calm.sum(1, keepdims=True).clip(1) + TINY
        rest, rest_edges = _levels(powers / variances, is_calm, penalty)
        shared, shared_edges = _levels(powers / even, is_calm, penalty)
        rivals = [(variances * rest, edges + rest_edges), (even * shared, shared_edges)]
        variances, edges = min(rivals, key=lambda map_: _misfit(powers, map_[0], is_calm) + penalty * map_[1])

    level = 1 / np.mean(1 / variances, axis=1)
    loudness = (
        (variances / level[:, None]).clip(1e-30, 1e30).astype(np.float32).astype(float)
    )  # So that like rows are equal.
    is_even = _gain_of_weighting(loudness, is_calm) == 1
    loudness[is_even] = 1
    dof = max(float(is_calm.sum(1).min()) / correlation, 1.0)
    is_wild = is_counted & _wild(powers / (level[:, None] * loudness), dof, alike_rows)
    # An edge may be a pilot or two off, which does not make those pilots wild.
    beside = maximum_filter1d(loudness, 5, axis=1)
    is_misplaced = is_wild & ~_wild(powers / (level[:, None] * beside), dof, alike_rows)
    loudness, is_wild = np.where(is_misplaced.any(axis=0), beside, loudness), is_wild & ~is_misplaced
    wild_penalty = math.log(pilots) * np.count_nonzero(is_wild.any(axis=0)) + np.count_nonzero(is_wild)
    return NoiseMap(pool_if_alike(level, dof / 2), loudness, is_wild, float(wild_penalty + penalty * edges))


def _misfit(powers: Floats, variances: Floats, is_counted: Booleans) -> float:
    return float(np.sum(np.log(variances) + powers / variances, where=is_counted))


def _wild(ratios: Floats, dof: float, alike_rows: float) -> Booleans:
    """Of [rows, pilots] powers over a level that rests on `dof` values: by F tests, on one row or on most."""

    def limit(values: float, tests: int) -> float:
        share = betainccinv(values, values * dof, _FALSE_WILD_RATE / 2 / tests)
        return float(dof * share / (1 - share))

    rows, pilots = ratios.shape
    alone = limit(1, rows * pilots)
    is_hit = (np.minimum(ratios, alone).mean(axis=0) > limit(rows / alike_rows, pilots)) & (
        np.median(ratios, axis=0) > 2
    )
    return (ratios > alone) | is_hit


def _levels(powers: Floats, is_counted: Booleans, penalty: float) -> tuple[Floats, int]:
    """[pilots] the mean over the rows in each run of one level, and the number of edges between runs."""
    pilots = powers.shape[1]
    sums, counts = (np.concatenate([[0.0], values.sum(0).cumsum()]) for values in (powers * is_counted, is_counted))
    step = math.ceil(pilots / _COARSE_EDGES)
    edges = _partition(sums, counts, np.append(np.arange(0, pilots, step), pilots), penalty)
    if step > 1 and len(edges) > 2:
        offsets = np.unique(np.linspace(-step, step, 17).round().astype(int))
        edges = _partition(sums, counts, np.unique(np.add.outer(edges, offsets).clip(0, pilots)), penalty)
    levels = np.diff(sums[edges]) / np.diff(counts[edges]).clip(1)
    return np.where(levels > 0, levels, powers.mean()).repeat(np.diff(edges)), len(edges) - 2


@kernel
def _partition(sums: Floats, counts: Floats, places: Integers, penalty: float) -> Integers:
    """The edges among `places` that minimise Σ count log(mean) + penalty over the runs, by dynamic programming.

    Args:
        sums, counts: [pilots + 1], cumulative.
        places: Ascending, from 0 to the number of pilots.
    """
    costs, before = np.zeros(len(places)), np.zeros(len(places), np.int64)
    for end in range(1, len(places)):
        costs[end] = np.inf
        for start in range(end):
            count, total = counts[places[end]] - counts[places[start]], sums[places[end]] - sums[places[start]]
            if places[end] - places[start] >= _SHORTEST_RUN and count > 0 and total > 0:
                cost = costs[start] + count * math.log(total / count) + penalty
                if cost < costs[end]:
                    costs[end], before[end] = cost, start
    edges, first, at = np.zeros(len(places), np.int64), len(places) - 1, len(places) - 1
    while at:
        edges[first], first, at = places[at], first - 1, before[at]
    return edges[first:].copy()
