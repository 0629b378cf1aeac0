"""From a frame that shows a symptom to an observation that any estimator can trust."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.estimators.observation import Observation
from app.estimators.path_report import SHAPED_PULSE
from app.notices import Notice
from app.numerics.cost import MOST_PATH_CELLS
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.synthesis import response
from app.numerics.impairments.clipping import at_limits
from app.numerics.impairments.diagnosis import Diagnosis, diagnose
from app.numerics.impairments.explanation import MOST_PATHS, Coding, Explanation, Frame
from app.numerics.impairments.placement import Cluster, of_other_ports, sure_paths, window_around
from app.numerics.sparse.paths import find_paths
from app.numerics.sparse.refinement import solve
from app.numerics.types import Booleans, Complexes, Floats
from app.pipeline import fault_notices
from app.pipeline.prepare import Job
from app.pipeline.symptoms import needs_own_weights
from app.receiver.completion import Complete

_PILOTS_FOR_A_PATH = 3  # With fewer, the paths would absorb any fault.
FEWEST_PILOTS = 6
_LITTLE_LOST = 0.95  # Of a row's weight. Up to there, an estimator's own measure of the noise is off by under 0.2 dB.


class Repair(NamedTuple):
    observation: Observation
    diagnosis: Diagnosis
    notices: list[Notice]
    noise_variance: Floats | None  # [antennas] to report, where the observation's allows for lost pilots.
    is_outside_explained: bool  # All that lies outside the window is another port's.


def repair_of(job: Job, first: Complete) -> Repair | None:
    """None if nothing is wrong that can be named."""
    observation = job.observation
    if observation.grid.pilots < FEWEST_PILOTS:
        return None
    frame = _frame(job, is_shaped=any(code == SHAPED_PULSE.code for code, _ in first.warnings))
    diagnosis = diagnose(frame, *_as_measured(job, frame), are_delays_common=first.has_common_delays)
    explanation, notices = diagnosis.explanation, fault_notices.notices_of(diagnosis, labels_of(job))
    model, geometry = explanation.model, job.recipe.geometry

    if (mixing := diagnosis.mixing) is not None:
        # Bumps in the shared noise must not move the window, or pass for another port.
        whitened = find_paths(model.grid, mixing.whitening @ model.samples, None, frame.most_paths)
        model = model.with_fit(solve(model.tables, whitened.fit.delays, model.fit.ridge), model.prior)
    paths, is_sure = Cluster.of(model), sure_paths(model)
    is_foreign = of_other_ports(paths, observation.grid, geometry.port_shifts, geometry.usual_width_s, is_sure)
    own, window_s = paths.only(is_sure & ~is_foreign), observation.window_s
    if job.recipe.is_window_given:
        is_foreign &= paths.delays_s != np.clip(paths.delays_s, *window_s)
    else:
        widest_s = max(min(geometry.widest_window_s, observation.grid.range_s), window_s[1] - window_s[0])
        window_s = window_around(own, paths.delays_s[is_foreign & is_sure], observation.grid, widest_s)
    if is_foreign.any():
        notices.append(fault_notices.other_port(paths, is_foreign))
    if not notices and window_s == observation.window_s and not needs_own_weights(job):
        return None

    samples, weights = explanation.evened()
    if is_foreign.any():
        fit = model.fit
        samples = samples - response(
            model.grid, fit.delays[is_foreign], fit.amplitudes[is_foreign], model.grid.subcarriers
        )
    grid = observation.grid
    weights = observation.weights if np.allclose(weights, observation.weights) else weights
    if weights is not observation.weights or window_s != grid.window_s:
        grid = DelayGrid(grid.subcarriers, grid.spacing_hz, weights, window_s)
    noise_variance, reported = _noise_variances(explanation, observation.noise_variance)
    mended = replace(observation, grid=grid, samples=np.ascontiguousarray(samples), noise_variance=noise_variance)
    holds_own = bool((own.delays_s == np.clip(own.delays_s, *window_s)).all())
    return Repair(mended, diagnosis, notices, reported, bool(is_foreign.any()) and holds_own)


def labels_of(job: Job) -> fault_notices.Labels:
    subcarriers = job.recipe.layout.indices(job.observation.grid.subcarriers)
    return fault_notices.Labels(np.flatnonzero(job.reduction.is_live), subcarriers)


def most_diagnosed_paths(whole: DelayGrid, most: int) -> int:
    return min(most, MOST_PATHS, whole.pilots // _PILOTS_FOR_A_PATH, MOST_PATH_CELLS // whole.cells or 1)


def _frame(job: Job, is_shaped: bool) -> Frame:
    observation, divisors = job.observation, job.reduction.divisors
    grid, samples = observation.grid, observation.samples
    earliest_s, latest_s = grid.window_s
    spare_s = max(grid.range_s - (latest_s - earliest_s), 0) / 2
    whole = DelayGrid.of(
        grid.subcarriers, grid.spacing_hz, observation.weights, (earliest_s - spare_s, latest_s + spare_s)
    )
    weights = abs(divisors) ** 2 if divisors is not None and needs_own_weights(job) else observation.weights
    most_paths = most_diagnosed_paths(whole, observation.most_paths)
    is_lost = np.zeros(samples.shape, bool)
    return Frame(whole, samples, np.broadcast_to(weights, samples.shape), is_lost, most_paths, is_shaped=is_shaped)


def _as_measured(job: Job, frame: Frame) -> tuple[Frame, Booleans]:
    """The frame in the receiver's own coefficients, and which of those sit on a limit."""
    layout, (received, divisors) = job.recipe.layout, (job.reduction.received, job.reduction.divisors)
    is_at_limit = at_limits(received)
    positions = slice(None) if job.reduction.positions is None else job.reduction.positions
    if not layout.is_transformed:
        return frame, is_at_limit[:, positions]
    assert divisors is not None
    common = np.sqrt(job.observation.weights) * np.exp(1j * np.angle(divisors[0]))

    def encode(samples: Complexes) -> Complexes:
        values = np.zeros((len(samples), received.shape[1]), complex)
        values[:, positions] = samples * common
        return layout.from_subcarriers(values)

    def decode(coefficients: Complexes) -> Complexes:
        return layout.to_subcarriers(coefficients)[:, positions] / common

    coded = replace(
        frame,
        samples=encode(frame.samples),
        weights=np.ones(received.shape),
        is_lost=np.zeros(received.shape, bool),
        coding=Coding(encode, decode),
        may_be_uneven=not layout.is_in_time,
    )
    return coded, is_at_limit


def _noise_variances(explanation: Explanation, given: Floats | None) -> tuple[Floats | None, Floats | None]:
    """[antennas] for the estimator, which would take the evened-out samples for quiet ones; and for the reply."""
    weights, noise = explanation.weights, explanation.noise
    if explanation.is_partial and given is None:
        return None, None
    is_uneven = (noise.unevenness > 1).any()
    level = noise.level if given is None or is_uneven else given
    kept = np.maximum(weights.mean(axis=1), 1e-9)
    if given is None and not is_uneven and abs(kept - 1).max() < 1 - _LITTLE_LOST:
        return None, None
    known = explanation.frame.weights
    return level / kept, level * np.sum(known * (weights > 0), axis=1).clip(1e-9) / (kept * weights.shape[1])
