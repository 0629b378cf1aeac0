"""Exact Cramér-Rao bounds for plane waves, with every delay, direction and gain unknown."""

import numpy as np

from app.numerics.angles.looks import View
from app.numerics.angles.waves import ViewFit
from app.numerics.types import Complexes, Floats

_LOADING = 1e-13  # Near the rounding of the inner products.
_MOST_INFLATION = 1e11  # Where neighbours raise a variance by more, the loading decides the result.
_UNMEASURED = 1e-20  # Of the information on the same wave's delay: as on the azimuth, for a vertical line.


def covariance_of(information: Floats, fits: list[ViewFit]) -> tuple[Floats, Floats]:
    """J⁻¹, and [parameters] deviations, which are infinite where J is singular. Further rows of J repeat the first."""
    alone = np.sum([fit.information_alone for fit in fits], axis=0)
    is_measured = alone > _UNMEASURED * np.resize(alone[: len(fits[0].gains)], len(alone))
    roots = np.resize(np.sqrt(np.where(is_measured, alone, 1)), len(information))
    scales, count = np.outer(roots, roots), len(alone)
    inflation = np.linalg.inv(information / scales + _LOADING * np.eye(len(scales)))[:count, :count]
    is_bounded = is_measured & (inflation.diagonal() > 0) & (inflation.diagonal() < _MOST_INFLATION)
    covariance = inflation / scales[:count, :count] * np.outer(is_measured, is_measured)
    return covariance, np.where(is_bounded, np.sqrt(abs(covariance.diagonal())), np.inf)


def amplitudes_of(views: list[View], fits: list[ViewFit]) -> Complexes:
    """[waves, rows], at the middle of the band."""
    amplitudes = np.empty((len(fits[0].gains), sum(view.rows.size for view in views)), complex)
    for view, fit in zip(views, fits, strict=True):
        amplitudes[:, view.rows] = fit.gains[..., None] * fit.steering[0, :, None] / view.roots
    return amplitudes


def amplitude_deviations(views: list[View], fits: list[ViewFit], covariance: Floats, carrier_radians: float) -> Floats:
    """[waves, rows] of each amplitude g b exp(j ω delay), where ω leads from the carrier to the band's middle.

    A gain moves with its own noise, of variance (Aᴴ A)⁻¹, and by -(Aᴴ A)⁻¹ Aᴴ D g with the errors of all the places.
    The steering vector b moves with its own wave's angles.
    """
    kinds, count, _ = fits[0].steering.shape
    own, deviations = np.arange(count), np.empty((count, sum(view.rows.size for view in views)))
    angles = own[:, None] + count * np.arange(1, kinds)  # [waves, angles] their places among the parameters.
    for view, fit in zip(views, fits, strict=True):
        coupling = -fit.inverse @ fit.grams[1]
        coupling[own, own] += 1j * carrier_radians
        moves = coupling[:, None] * np.tile(fit.gains, (kinds, 1)).T  # [waves, looks, parameters]
        together = moves @ covariance
        vectors, turns = (
            fit.steering[0, :, None],
            fit.gains[..., None, None] * fit.steering[1:].transpose(1, 2, 0)[:, None],
        )
        variances = abs(vectors) ** 2 * (fit.inverse.diagonal()[:, None] + np.vecdot(moves, together)).real[..., None]
        with_angles = np.take_along_axis(together, angles[:, None], axis=2)[:, :, None] * vectors[..., None]
        variances += np.vecdot(
            turns, 2 * with_angles + turns @ covariance[angles[..., None], angles[:, None]][:, None]
        ).real
        deviations[:, view.rows] = np.sqrt(np.maximum(variances, 0)) / view.roots
    return deviations
