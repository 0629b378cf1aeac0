"""An estimator need give only a response. This adds what every reply has beside it, in the observation's units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.estimators.protocol import Estimate, Paths
from app.layouts.observation import Notice, Observation
from app.numerics.delay.residual import Leftover
from app.numerics.delay.spread import DelayStatistics, spectrum_statistics
from app.numerics.linear.wiener import SmoothProfile, filter_channel
from app.numerics.types import Complexes, Floats

_NO_SUBCARRIERS = np.empty(0, np.int64)


class Complete(NamedTuple):
    """As `Estimate`, with NaN for what is unknown."""

    frequency_response: Complexes
    error_variance: Floats
    noise_variance: Floats
    paths: Paths
    delay_statistics: DelayStatistics | None  # None where they are those of the paths.
    diffuse_fraction: Floats
    warnings: list[Notice]


def estimate_of_silence(observation: Observation) -> Estimate:
    """For a frame whose every antenna is dead."""
    return Estimate(
        np.empty((0, len(observation.output_subcarriers)), complex),
        warnings=[Notice("no_paths", "Every antenna is dead, so there are no paths.")],
        leftover=Leftover.nothing(np.empty(0)),
    )


def completed(estimate: Estimate, observation: Observation) -> Complete:
    unknown, warnings = np.array([np.nan] * len(observation.samples)), list(estimate.warnings)
    leftover = estimate.leftover or _window_leftover(observation)
    noise_variance = leftover.floor if estimate.noise_variance is None else estimate.noise_variance
    error_variance = unknown if estimate.error_variance is None else estimate.error_variance
    if leftover.outside_delay_s is not None:
        warnings.append(_outside_notice(observation, leftover))
        noise_variance, error_variance = np.minimum(noise_variance, leftover.floor), error_variance + leftover.outside
    if observation.noise_variance is not None:
        noise_variance = observation.noise_variance
    statistics = estimate.delay_statistics
    if statistics is None and estimate.paths is None:
        statistics = spectrum_statistics(observation.grid, observation.samples, np.maximum(noise_variance, 1e-100))
    return Complete(
        np.ascontiguousarray(estimate.frequency_response),
        error_variance,
        noise_variance,
        _with_bounds(estimate.paths, len(unknown)),
        statistics,
        unknown if estimate.diffuse_fraction is None else estimate.diffuse_fraction,
        warnings,
    )


def _with_bounds(paths: Paths | None, antennas: int) -> Paths:
    paths = paths or Paths(np.empty((antennas, 0)), np.empty((antennas, 0), complex))
    if paths.toa_std_s is None:
        paths = replace(paths, toa_std_s=np.full(paths.toa_s.shape, np.nan))
    if paths.amplitude_std is None:
        paths = replace(paths, amplitude_std=np.full(paths.toa_s.shape, np.nan))
    return paths


def _window_leftover(observation: Observation) -> Leftover:
    grid, profile = observation.grid, SmoothProfile(*observation.window_s)
    return filter_channel(grid, observation.samples, observation.noise_variance, profile, _NO_SUBCARRIERS).leftover


def _outside_notice(observation: Observation, leftover: Leftover) -> Notice:
    share = leftover.outside.sum() / np.sum(abs(observation.samples) ** 2 @ observation.grid.weights)
    return Notice(
        "energy_outside_window",
        f"About {100 * share:.2g} % of the power lies outside the delay window, most of it near "
        f"{leftover.outside_delay_s:.4g} s or an alias of that. Widen or move delay_window_s.",
    )
