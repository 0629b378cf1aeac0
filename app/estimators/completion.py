"""An estimator need give only a response. This adds what every reply has beside it, in the observation's units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.estimators.observation import Observation
from app.estimators.path_report import first_arrival_of, paths_of
from app.estimators.protocol import Estimate, Paths
from app.notices import Notice
from app.numerics.delay.residual import ResidualTest
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.spread import DelayStatistics, FirstArrival, spectrum_statistics, tap_statistics
from app.numerics.floors import LEAST_VARIANCE
from app.numerics.linear.wiener import SmoothProfile, filter_channel
from app.numerics.sparse.paths import find_paths
from app.numerics.types import Complexes, Floats

_NO_SUBCARRIERS = np.empty(0, np.int64)
_MOST_PATHS = 32  # The strongest are enough for statistics.


class CompleteEstimate(NamedTuple):
    """As `Estimate`, with NaN for what is unknown."""

    frequency_response: Complexes
    error_variance: Floats
    noise_variance: Floats
    paths: Paths
    delay_statistics: DelayStatistics | None  # None where they are those of the paths.
    diffuse_fraction: Floats
    warnings: list[Notice]
    first_arrival: FirstArrival
    residual_test: ResidualTest

    @property
    def has_common_delays(self) -> bool:
        """Whether the estimator took the antennas to share their paths, so that a skew between them misleads it."""
        toa_s = self.paths.toa_s
        return bool(self.diffuse_fraction[0] >= 0 or (toa_s.size and (toa_s == toa_s[0]).all()))


def estimate_of_silence(observation: Observation) -> Estimate:
    """For a frame whose every antenna is dead."""
    return Estimate(
        np.empty((0, len(observation.output_subcarriers)), complex),
        warnings=[Notice("no_paths", "Every antenna is dead, so there are no paths.")],
        leftover=ResidualTest.nothing(np.empty(0)),
    )


def completed(estimate: Estimate, observation: Observation, is_outside_explained: bool = False) -> CompleteEstimate:
    unknown = np.full(len(observation.samples), np.nan)
    warnings = list(estimate.warnings)
    residual_test = estimate.leftover or _window_residual_test(observation)
    noise_variance = residual_test.floor if estimate.noise_variance is None else estimate.noise_variance
    error_variance = unknown if estimate.error_variance is None else estimate.error_variance
    if residual_test.outside_delay_s is not None:
        noise_variance = np.minimum(noise_variance, residual_test.floor)
        if not is_outside_explained:
            warnings.append(_outside_notice(observation, residual_test))
            error_variance = error_variance + residual_test.outside
    if observation.noise_variance is not None:
        noise_variance = observation.noise_variance
    paths = _with_bounds(estimate.paths, len(unknown))
    statistics, arrival = estimate.delay_statistics, estimate.first_arrival
    if statistics is None and estimate.paths is None and len(unknown):
        statistics, from_samples = _from_samples(observation, np.maximum(noise_variance, LEAST_VARIANCE))
        arrival = arrival or from_samples
    elif arrival is None:
        arrival = _earliest(paths, observation) if statistics is None else FirstArrival(statistics[0], unknown)
    return CompleteEstimate(
        np.ascontiguousarray(estimate.frequency_response),
        error_variance,
        noise_variance,
        paths,
        statistics,
        unknown if estimate.diffuse_fraction is None else estimate.diffuse_fraction,
        warnings,
        arrival,
        residual_test,
    )


def _from_samples(observation: Observation, noise_variance: Floats) -> tuple[DelayStatistics, FirstArrival]:
    grid, samples, least_share = observation.grid, observation.samples, observation.first_arrival_share
    statistics, arrival = spectrum_statistics(grid, samples, noise_variance, least_share)
    if statistics and arrival:
        return statistics, arrival
    model = find_paths(grid, samples, observation.noise_variance, min(observation.most_paths, _MOST_PATHS))
    paths = paths_of(model, observation)
    arrival, _ = first_arrival_of(model, observation, paths)
    return statistics or tap_statistics(paths.toa_s, abs(paths.amplitudes) ** 2), arrival


def _earliest(paths: Paths, observation: Observation) -> FirstArrival:
    """Of each antenna's paths that are strong enough."""
    assert paths.toa_std_s is not None
    powers = np.nan_to_num(abs(paths.amplitudes) ** 2)
    arrival = np.full((2, len(paths.toa_s)), np.nan)
    for antenna, own in enumerate(powers):
        strong = np.flatnonzero((own > 0) & (own >= observation.first_arrival_share * own.max(initial=0)))
        if len(strong):
            first = antenna, strong[paths.toa_s[antenna, strong].argmin()]
            arrival[:, antenna] = paths.toa_s[first], paths.toa_std_s[first]
    return FirstArrival(arrival[0], arrival[1])


def _with_bounds(paths: Paths | None, antennas: int) -> Paths:
    paths = paths or Paths(np.empty((antennas, 0)), np.empty((antennas, 0), complex))
    if paths.toa_std_s is None:
        paths = replace(paths, toa_std_s=np.full(paths.toa_s.shape, np.nan))
    if paths.amplitude_std is None:
        paths = replace(paths, amplitude_std=np.full(paths.toa_s.shape, np.nan))
    return paths


def _window_residual_test(observation: Observation) -> ResidualTest:
    grid, profile = observation.grid, SmoothProfile(*observation.window_s)
    return filter_channel(grid, observation.samples, observation.noise_variance, profile, _NO_SUBCARRIERS).residual_test


def _outside_notice(observation: Observation, residual_test: ResidualTest) -> Notice:
    share = residual_test.outside.sum() / mean_power(observation.samples, observation.grid.weights).sum()
    return Notice(
        "energy_outside_window",
        f"About {100 * share:.2g} % of the power lies outside the delay window, most of it near "
        f"{residual_test.outside_delay_s:.4g} s or an alias of that. Widen or move delay_window_s.",
    )
