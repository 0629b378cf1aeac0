"""FRI: a few paths, found on each antenna alone."""

from dataclasses import replace

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Estimator, Paths
from app.estimators.scs_fri import FriOptions, estimate_from, fit_paths, fit_work_s
from app.notices import Note, Notice
from app.numerics import cost
from app.numerics.delay.residual import ResidualFlags, ResidualTest
from app.numerics.delay.spread import FirstArrival

_PATH_FIELDS = ("toa_s", "amplitudes", "toa_std_s", "amplitude_std")


class Fri(Estimator[FriOptions]):
    name = "fri"
    description = "A few paths, found on each antenna alone. For antennas that do not share their delays."
    options_model = FriOptions

    def estimate(self, observation: Observation, options: FriOptions) -> Estimate:
        alone = (_one_antenna(observation, antenna) for antenna in range(len(observation.samples)))
        return _stacked([estimate_from(fit_paths(single, options), single) for single in alone])

    def work_s(self, observation: Observation, options: FriOptions) -> float:
        return len(observation.samples) * (cost.PYTHON_PER_FIT_S + fit_work_s(observation, options, 1))


def _one_antenna(observation: Observation, antenna: int) -> Observation:
    rows, noise_variance = slice(antenna, antenna + 1), observation.noise_variance
    noise_variance = None if noise_variance is None else noise_variance[rows]
    return replace(observation, samples=observation.samples[rows], noise_variance=noise_variance)


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    result = np.full((len(rows), max(row.shape[1] for row in rows)), np.nan, rows[0].dtype)
    if result.dtype.kind == "c":
        result.imag = np.nan
    for antenna, row in enumerate(rows):
        result[antenna, : row.shape[1]] = row[0]
    return result


def _stacked(estimates: list[Estimate]) -> Estimate:
    def joined(parts: list, name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    residual_tests = [estimate.leftover for estimate in estimates if estimate.leftover]
    loudest_outside = max(
        residual_tests, key=lambda residual_test: (residual_test.outside_delay_s is not None, residual_test.outside[0])
    )
    first_of_each_code: dict[str, Notice] = {}
    for estimate in estimates:
        for notice in estimate.warnings:
            first_of_each_code.setdefault(
                notice.code, notice.prefixed("On at least one antenna: " if len(estimates) > 1 else "")
            )
    if "no_paths" in first_of_each_code and any(each.paths and each.paths.toa_s.size for each in estimates):
        first_of_each_code["no_paths"] = Note(*first_of_each_code["no_paths"])  # That antenna is in a fade.
    return Estimate(
        frequency_response=joined(estimates, "frequency_response"),
        error_variance=None if estimates[0].error_variance is None else joined(estimates, "error_variance"),
        noise_variance=joined(estimates, "noise_variance"),
        paths=Paths(*(_padded([getattr(e.paths, name) for e in estimates]) for name in _PATH_FIELDS)),
        warnings=list(first_of_each_code.values()),
        leftover=ResidualTest(
            joined(residual_tests, "floor"),
            joined(residual_tests, "inside"),
            joined(residual_tests, "outside"),
            any(residual_test.is_inside for residual_test in residual_tests),
            loudest_outside.outside_delay_s,
            ResidualFlags(
                *(any(each) for each in zip(*(residual_test.flags for residual_test in residual_tests), strict=True))
            ),
        ),
        first_arrival=FirstArrival(
            *(joined([e.first_arrival for e in estimates], name) for name in FirstArrival._fields)
        ),
    )
