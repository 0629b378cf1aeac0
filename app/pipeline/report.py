"""From an estimate to the reply: the user's units, all antennas, and what every estimator reports alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from app.estimators.protocol import Estimate, Paths
from app.estimators.registry import BUILT_IN
from app.layouts.observation import Notice, Observation
from app.numerics.delay.residual import Leftover
from app.numerics.delay.spread import spectrum_statistics
from app.numerics.linear.wiener import SmoothProfile, filter_channel
from app.numerics.summary import summarise
from app.numerics.types import Floats
from app.pipeline.prepare import Job

Reply = dict[str, Any]

_PER_ANTENNA = ("error_variance", "noise_variance", "diffuse_fraction")
_NO_AMPLITUDE = complex(np.nan, np.nan)
_NO_SUBCARRIERS = np.empty(0, np.int64)


def build_reply(job: Job, estimate: Estimate | None) -> Reply:
    """The reply, with NumPy arrays in it. `estimate` is None where every antenna is dead."""
    recipe, observation, reduction = job.recipe, job.observation, job.reduction
    antennas, notices = len(observation.samples), reduction.notices
    if estimate is None:
        estimate = Estimate(np.empty((0, len(recipe.output_indices)), complex), leftover=Leftover.nothing(np.empty(0)))
        notices = [*notices, Notice("no_paths", "Every antenna is dead, so there are no paths.")]
    if type(recipe.estimator) not in BUILT_IN:
        estimate = _checked(estimate, observation)
    leftover = estimate.leftover or _window_leftover(observation)
    noise_variance = leftover.floor if estimate.noise_variance is None else estimate.noise_variance
    error_variance = _unknown(antennas) if estimate.error_variance is None else estimate.error_variance
    notices = [*notices, *estimate.warnings]
    if leftover.outside_delay_s is not None:
        notices.append(_outside_notice(observation, leftover))
        noise_variance, error_variance = np.minimum(noise_variance, leftover.floor), error_variance + leftover.outside
    if observation.noise_variance is not None:
        noise_variance = observation.noise_variance

    paths = _complete(estimate.paths, antennas)
    response, amplitudes, amplitude_std, num_paths, rows = summarise(
        observation.samples,
        observation.grid.weights,
        np.ascontiguousarray(estimate.frequency_response),
        (paths.toa_s, paths.amplitudes, paths.amplitude_std),
        (error_variance, noise_variance),
        (reduction.channel_scale, reduction.received_scale),
    )
    if estimate.delay_statistics is not None:
        rows[3:] = estimate.delay_statistics
    elif estimate.paths is None:
        rows[3:] = spectrum_statistics(observation.grid, observation.samples, np.maximum(noise_variance, 1e-100))
    if recipe.is_single_precision:
        with np.errstate(all="ignore"):
            response = response.astype(np.complex64)
    diffuse_fraction = _unknown(antennas) if estimate.diffuse_fraction is None else estimate.diffuse_fraction
    every: Callable[..., Any] = _as_they_are
    if antennas < len(reduction.is_live):
        every = partial(_with_dead_antennas, reduction.is_live)
        rows = every(rows.T).T.copy()
    return {
        "id": job.id,
        "estimator": recipe.estimator_name,
        "num_paths": every(num_paths, 0),
        "toa_s": every(paths.toa_s),
        "amplitudes": every(amplitudes, _NO_AMPLITUDE),
        "crb": {"toa_std_s": every(paths.toa_std_s), "amplitude_std": every(amplitude_std)},
        "subcarriers": recipe.output_indices,
        "frequency_response": every(response, 0),
        "error_variance": rows[0],
        "noise_variance": rows[1] if recipe.noise_variance is None else recipe.noise_variance,
        "snr_db": rows[2],
        "first_arrival_s": rows[3],
        "mean_delay_s": rows[4],
        "rms_delay_spread_s": rows[5],
        "diffuse_fraction": every(diffuse_fraction),
        "delay_window_s": np.array(observation.window_s),
        "delay_resolution_s": observation.grid.resolution_s,
        "warnings": [{"code": str(code), "message": str(message)} for code, message in notices],
    }


def _unknown(antennas: int) -> Floats:
    return np.array([np.nan] * antennas)


def _as_they_are(rows: Any, blank: complex = np.nan) -> Any:
    return rows


def _with_dead_antennas(is_live: np.ndarray, rows: Any, blank: complex = np.nan) -> Any:
    result = np.full((len(is_live), *rows.shape[1:]), blank, rows.dtype)
    result[is_live] = rows
    return result


def _checked(estimate: Estimate, observation: Observation) -> Estimate:
    """A plug-in's arrays as kernels need them. They check no index, so a wrong shape must fail here."""
    antennas = len(observation.samples)

    def array(owner: object, name: str, dtype: type, *shape: int) -> Any:
        if (values := getattr(owner, name)) is not None and np.shape(values) != shape:
            raise ValueError(f"{name} has the shape {np.shape(values)}, and not {shape}.")
        return None if values is None else np.array(values, dtype, order="C")

    fields = {name: array(estimate, name, float, antennas) for name in _PER_ANTENNA}
    fields["frequency_response"] = array(
        estimate, "frequency_response", complex, antennas, len(observation.output_subcarriers)
    )
    if (paths := estimate.paths) is not None:
        shape = (antennas, np.shape(paths.toa_s)[-1])
        fields["paths"] = Paths(
            *(array(paths, name, complex if name == "amplitudes" else float, *shape) for name in vars(paths))
        )
    if (leftover := estimate.leftover) is not None:
        powers = {name: array(leftover, name, float, antennas) for name in ("floor", "inside", "outside")}
        fields["leftover"] = leftover._replace(**powers)
    return replace(estimate, **fields)


def _complete(paths: Paths | None, antennas: int) -> Any:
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
