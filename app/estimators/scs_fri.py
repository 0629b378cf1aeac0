"""SCS-FRI: a few paths, whose delays all antennas share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from app.errors import RequestError
from app.estimators.directions import over_delay, with_directions
from app.estimators.observation import Observation
from app.estimators.path_report import (
    first_arrival_of,
    fit_notices,
    order_notices,
    overfit_factor,
    path_notices,
    report_on,
    with_alignment_error,
)
from app.estimators.protocol import Estimate, Options, Paths, TrackingEstimator
from app.numerics import cost
from app.numerics.delay.synthesis import response
from app.numerics.sparse.accuracy import profile_of
from app.numerics.sparse.paths import PathModel, find_paths, find_paths_in_each, paths_at
from app.numerics.subspace import algorithm4
from app.numerics.tracking import Memory, follow
from app.numerics.types import Floats
from app.wire.fields import Flag, Named, Whole


class FriOptions(Options):
    method: Annotated[algorithm4.Method, Named] = "esprit"
    """How Algorithm 4 finds the delays: Block-ESPRIT or Block-Prony, both by total least squares."""
    cadzow_iterations: Annotated[int, Field(strict=True, ge=0, le=100), Whole] = 0
    """Rounds of Block-Cadzow denoising before that."""
    refine: Flag = True
    """Refine the delays to maximum likelihood. If false, the result is the paper's Algorithm 4 and nothing more."""

    @property
    def allows_mending(self) -> bool:
        return self.refine

    @property
    def runs_algorithm4(self) -> bool:
        return not self.refine or self.method != "esprit" or self.cadzow_iterations > 0


def _order_limit(observation: Observation) -> int:
    """The order if the request gave it, else the most that a search may find."""
    return observation.most_paths if observation.num_paths is None else observation.num_paths


def fit_paths(observation: Observation, options: FriOptions) -> PathModel:
    """Paths common to the observation's antennas."""
    grid, samples, noise_variance = observation.grid, observation.samples, observation.noise_variance
    paths, most = observation.num_paths, _order_limit(observation)
    if not options.runs_algorithm4:
        return find_paths(grid, samples, noise_variance, most, paths is not None)

    capacity = algorithm4.most_paths(grid.subcarriers)
    if paths is not None and paths > capacity:
        raise RequestError(
            "num_paths",
            f"num_paths is {paths}, but Algorithm 4 needs an even run of {2 * paths} pilots, and the longest here "
            f"carries {capacity} paths. The default options take any layout.",
        )
    levels = noise_variance
    if paths is None:
        searched = find_paths(grid, samples, noise_variance, most)
        paths, levels = len(searched.fit.delays), searched.noise_variance
        if paths > capacity and capacity < grid.pilots // 8:
            raise RequestError(
                "options",
                f"Algorithm 4 needs even runs of pilots, and the longest here carries {capacity} of the {paths} "
                "paths that were found. The default options take any layout.",
            )
        paths = min(paths, capacity)
    whitened = samples if levels is None or not levels.all() else samples * np.sqrt(levels.min() / levels)[:, None]
    delays_s: Floats = np.empty(0)
    if paths:
        delays_s = algorithm4.common_support(grid, whitened, paths, options.method, options.cadzow_iterations)
    if options.refine:
        return find_paths(grid, samples, noise_variance, most, observation.num_paths is not None, delays_s)
    return paths_at(grid, samples, noise_variance, delays_s)


def tracked_paths(observation: Observation, options: FriOptions, memory: Memory | None) -> tuple[PathModel, Memory]:
    """Paths common to the observation's antennas and to earlier frames, whose rows follow them in the model."""
    labels = None if observation.looks is None else observation.looks.labels
    observation = over_delay(observation)
    alone = fit_paths(observation, options)
    return follow(memory, alone, _order_limit(observation), observation.num_paths is not None, labels)


def estimate_from(model: PathModel, observation: Observation) -> Estimate:
    subcarriers, residual_test = observation.output_subcarriers, model.residual_test.first(model.antennas)
    table, amplitudes, error_variance = report_on(model, observation, subcarriers)
    paths = Paths(*table)
    arrival, arrival_notices = first_arrival_of(model, observation, paths)
    missed_energy = model.assessment.missed_energy if model.assessment.is_residual_white else 0.0
    precision = model.grid.pilots / model.noise_variance
    error_variance += missed_energy / precision[: model.antennas]
    error_variance *= overfit_factor(model)
    return Estimate(
        frequency_response=response(model.grid, model.fit.delays, amplitudes, subcarriers, observation.response_dtype),
        error_variance=error_variance + residual_test.inside if len(subcarriers) else None,
        noise_variance=residual_test.floor,
        paths=paths,
        warnings=path_notices(paths) + arrival_notices + fit_notices(model) + order_notices(model, observation),
        leftover=residual_test,
        first_arrival=arrival,
        profile=profile_of(model.fit, precision, missed_energy) if observation.wants_profile else None,
    )


def fit_work_s(observation: Observation, options: FriOptions, antennas: int) -> float:
    grid, paths = observation.grid, observation.num_paths
    order = min(observation.most_paths, cost.USUAL_PATHS) if paths is None else paths
    work_s = cost.search_s(grid, antennas, order, len(observation.output_subcarriers))
    if observation.looks is not None:
        work_s += cost.waves_s(grid, antennas, len(observation.looks.aperture.grid))
    if options.runs_algorithm4:
        work_s += cost.algorithm4_s(grid, antennas, order, options.cadzow_iterations)
    return work_s


class ScsFri(TrackingEstimator[FriOptions, Memory]):
    name = "scs-fri"
    description = "A few paths whose delays all antennas share, refined to maximum likelihood. Best on sparse channels."
    options_model = FriOptions
    warm_up_options = ({"refine": False, "cadzow_iterations": 1},)

    def estimate(self, observation: Observation, options: FriOptions) -> Estimate:
        if not options.refine:
            return estimate_from(fit_paths(observation, options), observation)
        model = fit_paths(over_delay(observation), options)
        return with_directions(model, observation, estimate_from, counts_faint=False)

    def start_together(self, observations: Sequence[Observation], options: FriOptions) -> list[Callable[[], Estimate]]:
        """One long call without the GIL lets another thread work; a short one for each frame would not."""
        is_derived = type(self).estimate is not ScsFri.estimate  # By a plug-in.
        if options.runs_algorithm4 or is_derived or observations[0].looks is not None:
            return super().start_together(observations, options)
        first = observations[0]
        noise_variance = None if first.noise_variance is None else np.array([o.noise_variance for o in observations])
        frames = np.array([o.samples for o in observations])
        models = find_paths_in_each(
            first.grid, frames, noise_variance, _order_limit(first), first.num_paths is not None
        )
        return [partial(estimate_from, *each) for each in zip(models, observations, strict=True)]

    def track(self, observation: Observation, options: FriOptions, memory: Memory | None) -> tuple[Estimate, Memory]:
        model, memory = tracked_paths(observation, options, memory)
        estimate = with_directions(model, observation, estimate_from, counts_faint=False)
        return with_alignment_error(estimate, memory, observation), memory

    def check_tracking(self, options: FriOptions) -> None:
        if not options.refine:
            raise RequestError("track", "track needs options.refine: Algorithm 4 alone has no memory.")

    def learns_profile(self, options: FriOptions) -> bool:
        return options.refine

    def work_s(self, observation: Observation, options: FriOptions) -> float:
        return fit_work_s(observation, options, len(observation.samples))
