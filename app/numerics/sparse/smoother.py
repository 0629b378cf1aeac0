"""A Gaussian stand-in for the channel, which is linear and so can give every sample a noise variance of its own.

A row is y = B x + noise, with x white. Its covariance is C = B Bᴴ + D⁻¹, where D holds the samples' precisions.
"""

from collections import defaultdict

import numpy as np

from app.numerics.kernels.deadline import check_deadline
from app.numerics.sparse.paths import PathModel
from app.numerics.types import Complexes, Floats

LEAST_WEIGHT = 1e-12  # For a sample that says nothing. Not zero, so that whoever divides by a weight still can.
_PATH_WIDTH_SAMPLES = 0.05  # Lets a row's path be a little off the common delay, or stand for a cluster.


def basis_of(model: PathModel) -> Complexes:
    """B, [2 paths, pilots], for a row of unit power: each path, and its change with delay."""
    grid, fit = model.grid, model.fit
    radians = grid.radians_per_subcarrier * (grid.subcarriers - grid.centre_subcarrier)
    sizes = np.sqrt(np.mean(abs(fit.amplitudes) ** 2 / model.tables.power, axis=1))
    vectors = sizes[:, None] * np.exp(-1j * np.outer(fit.delays + grid.origin_cell, radians))
    return np.concatenate([vectors, vectors * (radians * _PATH_WIDTH_SAMPLES * model.tables.sample)])


class Smoother:
    """The posterior of [rows, pilots] samples, whose precisions are `weights / level`.

    Args:
        basis: From `basis_of`.
        power: [rows], of the channel.
        weights: [rows, pilots]. Rows with equal weights share their work.
        level: [rows].
    """

    def __init__(self, basis: Complexes, power: Floats, samples: Complexes, weights: Floats, level: Floats) -> None:
        weights = np.maximum(weights, LEAST_WEIGHT)
        self.samples, self.precision = samples, weights / level[:, None]
        self.fitted, self.leverage = np.empty_like(samples), np.empty(samples.shape)
        self._basis = basis
        self._modes: dict[int, tuple[Complexes, Floats]] = {}
        alike = defaultdict(list)
        for row, own in enumerate(weights):
            alike[own.tobytes()].append(row)
        complexity = 0.0
        for rows in alike.values():
            check_deadline()
            own, snr = weights[rows[0]], (power[rows] / level[rows])[:, None]
            strengths, rotation = np.linalg.eigh((basis * own) @ basis.conj().T)
            modes, strengths = rotation.conj().T @ basis, snr * np.maximum(strengths, 0)
            gains = snr / (1 + strengths)
            coordinates = gains * ((samples[rows] * own) @ modes.conj().T)
            self.fitted[rows], self.leverage[rows] = coordinates @ modes, own * (gains @ abs(modes) ** 2)
            self._modes |= {row: (rotation, gain * level[row]) for row, gain in zip(rows, gains, strict=True)}
            complexity += np.log1p(strengths).sum() + np.sum(abs(coordinates) ** 2 / power[rows, None])
        self.residual = samples - self.fitted
        misfit = np.sum(abs(self.residual) ** 2 * self.precision - np.log(self.precision))
        self.log_evidence = float(-complexity - misfit)

    def unforeseen_power(self, variance: Floats) -> Floats:
        """[rows, pilots] estimates of each sample's noise variance, from how far the others miss it.

        That miss is r / (1 - h), with h the leverage. Where the others cannot foresee the sample, the miss is scaled
        to what it would be for noise of `variance` alone.
        """
        free = np.maximum(1 - self.leverage, 1e-9)
        return abs(self.residual / free) ** 2 * variance / (variance + self.leverage / (free * self.precision))

    def solved(self, row: int, vectors: Complexes) -> Complexes:
        """C⁻¹ v for [..., pilots] vectors."""
        (rotation, variances), precision = self._modes[row], self.precision[row]
        coordinates = (vectors * precision) @ self._basis.conj().T @ rotation * variances
        return (vectors - coordinates @ rotation.conj().T @ self._basis) * precision

    def across_cuts(self, row: int, vector: Complexes) -> Complexes:
        """[pilots - 1] leftᴴ C⁻¹ right, for the vector's two parts when it is cut after each pilot."""
        rotation, variances = self._modes[row]
        sums = np.cumsum((rotation.conj().T @ self._basis).conj() * (vector * self.precision[row]), axis=1)
        return -variances @ (sums[:, :-1].conj() * (sums[:, -1:] - sums[:, :-1]))
