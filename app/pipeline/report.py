"""From a complete estimate to the reply: the user's units, and a row for every antenna."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from app.numerics.summary import summarise
from app.numerics.types import Booleans
from app.pipeline.completion import Complete
from app.pipeline.prepare import Job

Reply = dict[str, Any]

_NO_AMPLITUDE = complex(np.nan, np.nan)


def build_reply(job: Job, estimate: Complete) -> Reply:
    """With NumPy arrays in it."""
    recipe, observation, reduction, paths = job.recipe, job.observation, job.reduction, estimate.paths
    assert paths.amplitude_std is not None
    summary = summarise(
        observation.samples,
        observation.grid.weights,
        estimate.frequency_response,
        (paths.toa_s, paths.amplitudes, paths.amplitude_std),
        (estimate.error_variance, estimate.noise_variance),
        (reduction.channel_scale, reduction.received_scale),
    )
    statistics, response = estimate.delay_statistics or summary.path_statistics, summary.response
    if recipe.is_single_precision:
        with np.errstate(all="ignore"):
            response = response.astype(np.complex64)
    every: Callable[..., Any] = _as_they_are
    if len(observation.samples) < len(reduction.is_live):
        every = partial(_with_dead_antennas, reduction.is_live)
    notices = [*reduction.notices, *estimate.warnings]
    return {
        "id": job.id,
        "estimator": recipe.estimator_name,
        "num_paths": every(summary.num_paths, 0),
        "toa_s": every(paths.toa_s),
        "amplitudes": every(summary.amplitudes, _NO_AMPLITUDE),
        "crb": {"toa_std_s": every(paths.toa_std_s), "amplitude_std": every(summary.amplitude_std)},
        "subcarriers": recipe.output_indices,
        "frequency_response": every(response, 0),
        "error_variance": every(summary.error_variance),
        "noise_variance": every(summary.noise_variance) if recipe.noise_variance is None else recipe.noise_variance,
        "snr_db": every(summary.snr_db),
        "first_arrival_s": every(statistics.first_arrival_s),
        "mean_delay_s": every(statistics.mean_delay_s),
        "rms_delay_spread_s": every(statistics.rms_delay_spread_s),
        "diffuse_fraction": every(estimate.diffuse_fraction),
        "delay_window_s": np.array(observation.window_s),
        "delay_resolution_s": observation.grid.resolution_s,
        "warnings": [{"code": str(code), "message": str(message)} for code, message in notices],
    }


def _as_they_are(rows: Any, blank: complex = np.nan) -> Any:
    return rows


def _with_dead_antennas(is_live: Booleans, rows: Any, blank: complex = np.nan) -> Any:
    result = np.full((len(is_live), *rows.shape[1:]), blank, rows.dtype)
    result[is_live] = rows
    return result
