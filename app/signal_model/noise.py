"""Noise and interference: a covariance over the antennas for each resource element."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Booleans, Complexes, Floats

_LEAST_GAIN = 1.05  # Weighting that gains under 0.2 dB is not worth a warning.


class Whitening(NamedTuple):
    """Spatial whitening: from the antennas to *rows*, mixtures of them whose noise is independent."""

    matrix: Complexes  # W, [rows, antennas]. There are fewer rows where some antennas are copies of others.
    colouring: Complexes  # L, [antennas, rows], with W L = I.
    dominant_share: float  # Of the noise, that lies in its loudest direction.


class NoiseModel(NamedTuple):
    """R[n] = L diag(variance · relative_variance[:, n] / weights[:, n]) Lᴴ on element n.

    Without whitening, L = I and the rows are the antennas. A lost pilot has a weight of zero, an outlier counts as
    infinitely noisy, a loud part of the band has a high relative variance, and an interferer's direction is in L.
    The arrays broadcast, so that white noise costs nothing.
    """

    variance: Floats = np.full(1, np.nan)  # [rows]; NaN until it has been measured.
    is_known: bool = False  # Whether the user gave that variance.
    weights: Floats = np.ones((1, 1))  # [rows, elements], known from the gains that were divided out.
    relative_variance: Floats = np.ones((1, 1))  # [rows, elements], learnt from the residual.
    is_outlier: Booleans = np.zeros((1, 1), bool)  # [rows, elements]
    whitening: Whitening | None = None

    @property
    def has_variance(self) -> bool:
        return len(self.variance) > 0 and not math.isnan(self.variance[0])

    @property
    def is_even(self) -> bool:
        """Whether it is the same on all elements."""
        return self.weights.size == self.relative_variance.size == self.is_outlier.size == 1

    @property
    def precisions(self) -> Floats:
        """[rows, elements] `variance` over each sample's own. Zero for outliers and for lost pilots."""
        return np.where(self.is_outlier, 0, self.weights / self.relative_variance)

    @property
    def row_scales(self) -> Floats:
        """[rows] the factor that brings each row's usual precision to one, however many samples it has lost."""
        precisions = self.precisions
        return precisions.sum(axis=1) / (np.vecdot(precisions, precisions) + TINY)

    def balanced(self) -> tuple[Floats, "NoiseModel"]:
        """[elements] weights that all rows can share, and the noise once the samples are scaled by their roots.

        An element gets the weight of its best row, so the weights that are left are at most one.
        """
        scales = self.row_scales
        precisions = self.precisions * scales[:, None]
        common = precisions.max(axis=0)
        weights = precisions / (common + TINY)
        return common, NoiseModel(self.variance * scales, self.is_known, weights, whitening=self.whitening)

    def imputed(self, values: Complexes, expected: Complexes) -> Complexes:
        """Of a balanced model: [rows, elements] values, each drawn towards what a fit expects as its weight is less.

        This is the E-step of expectation-maximisation: at convergence, unweighted least squares on the result has
        the solution of weighted least squares on the values.
        """
        return expected + self.precisions * (values - expected)

    def whiten(self, values: Complexes) -> Complexes:
        """[rows, elements] from [antennas, elements]."""
        return values if self.whitening is None else self.whitening.matrix @ values

    def colour(self, values: Complexes) -> Complexes:
        """The inverse of `whiten`."""
        return values if self.whitening is None else self.whitening.colouring @ values

    def on_antennas(self, variances: Floats) -> Floats:
        """[antennas] from the [rows] variances of independent errors."""
        return variances if self.whitening is None else abs(self.whitening.colouring) ** 2 @ variances

    def mean_variance(self, is_pilot: Booleans) -> Floats:
        """[rows] as received, over these [elements], outliers aside."""
        if self.is_even:
            return self.variance
        is_kept = (self.precisions > 0) & is_pilot
        return self.variance * np.sum(self.relative_variance * is_kept, axis=1) / is_kept.sum(axis=1).clip(1)

    def is_uneven(self, is_pilot: Booleans) -> Booleans:
        """[rows] whether weighting these [elements] by their learnt variances matters, outliers aside."""
        return is_worth_weighting(self.relative_variance, ~self.is_outlier & is_pilot)


def is_worth_weighting(variances: Floats, is_counted: Booleans) -> Booleans:
    """[rows] of [rows, elements]. Weighting gains the mean of the variances over their harmonic mean."""
    counts = np.maximum(is_counted.sum(axis=1), 1)
    gains = np.sum(variances * is_counted, axis=1) * np.sum(is_counted / variances, axis=1) / counts**2
    return gains > _LEAST_GAIN
