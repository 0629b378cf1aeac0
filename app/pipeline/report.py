"""From a complete estimate to the reply: the user's units, and a row for every antenna."""

from typing import Any

import numpy as np

from app.estimators.protocol import ANGLE_FIELDS, BOUND_FIELDS
from app.notices import Notice
from app.numerics.angles.aperture import Beams
from app.numerics.summary import rescale, summarise
from app.numerics.types import Booleans
from app.pipeline.fault_notices import outlier_subcarriers
from app.pipeline.mending import Repair, labels_of
from app.pipeline.prepare import Job
from app.pipeline.restoring import Rows, with_gains, with_skews, with_steps
from app.receiver.completion import Complete

Reply = dict[str, Any]

ARRAY_UNUSED = Notice(
    "array_unused",
    "There are no directions, and the response makes no use of array. This estimator, with these options, does not "
    "take one, as the default ones do; or noise that the polarisations share had to be taken out.",
)
_OF_DEAD_ANTENNAS = {"num_paths": 0, "frequency_response": 0, "amplitudes": complex(np.nan, np.nan)}


def build_reply(job: Job, estimate: Complete, repair: Repair | None = None) -> Reply:
    """With NumPy arrays in it. It takes over the response. With a `repair`, the estimate is of its observation."""
    recipe, reduction, notices = job.recipe, job.reduction, job.reduction.notices
    observation, outliers = job.observation, np.empty(0, np.int64)
    if repair is not None:
        observation, outliers = repair.observation, outlier_subcarriers(repair.diagnosis, labels_of(job))
        notices = notices + repair.notices
        if repair.noise_variance is not None:
            estimate = estimate._replace(noise_variance=repair.noise_variance)
    reply = _rows(job._replace(observation=observation) if repair else job, estimate)
    if repair is not None and repair.diagnosis.skews is not None:
        reply = with_skews(reply, repair.diagnosis.skews, observation)
    if repair is not None and (steps := repair.diagnosis.steps) is not None:
        reply = with_steps(reply, steps, steps.delay_doubt_s(repair.diagnosis.explanation), observation)
    if reduction.antenna_scales is not None:
        reply = with_gains(reply, reduction.antenna_scales[:, None], reduction.antenna_scales[:, None])
    if recipe.is_single_precision and reply["frequency_response"].dtype != np.complex64:
        with np.errstate(all="ignore"):
            reply["frequency_response"] = reply["frequency_response"].astype(np.complex64)
    for name in angle_fields(recipe.beams):
        reply[name] = np.full(reply["toa_s"].shape, np.nan) if (own := getattr(estimate.paths, name)) is None else own
    if recipe.beams is not None and estimate.paths.azimuth_rad is None and len(observation.samples):
        notices = [*notices, ARRAY_UNUSED]
    if len(observation.samples) < len(reduction.is_live):
        reply = {name: _with_dead_antennas(name, rows, reduction.is_live) for name, rows in reply.items()}
    if recipe.noise_variance is not None:
        reply["noise_variance"] = recipe.noise_variance.copy()
    crb = {name: reply.pop(name, None) for name in BOUND_FIELDS}
    return {
        "id": job.id,
        "estimator": recipe.estimator_name,
        **reply,
        "azimuth_rad": reply.get("azimuth_rad"),
        "elevation_rad": reply.get("elevation_rad"),
        "crb": crb,
        "subcarriers": recipe.output_indices.copy() if recipe.is_small else recipe.output_indices,
        "delay_window_s": np.array(observation.window_s),
        "delay_resolution_s": observation.grid.resolution_s,
        "outlier_subcarriers": outliers,
        "warnings": [{"code": str(code), "message": str(message)} for code, message in (*notices, *estimate.warnings)],
    }


def _rows(job: Job, estimate: Complete) -> Rows:
    observation, reduction, paths = job.observation, job.reduction, estimate.paths
    assert paths.amplitude_std is not None
    rescale(estimate.frequency_response, reduction.channel_scale)
    summary = summarise(
        observation.samples,
        observation.grid.weights,
        (paths.toa_s, paths.amplitudes, paths.amplitude_std),
        (estimate.error_variance, estimate.noise_variance),
        (reduction.channel_scale, reduction.received_scale),
    )
    statistics = estimate.delay_statistics or summary.path_statistics
    return {
        "num_paths": summary.num_paths,
        "toa_s": paths.toa_s,
        "amplitudes": summary.amplitudes,
        "toa_std_s": paths.toa_std_s,
        "amplitude_std": summary.amplitude_std,
        "frequency_response": estimate.frequency_response,
        "error_variance": summary.error_variance,
        "noise_variance": summary.noise_variance,
        "snr_db": summary.snr_db,
        "first_arrival_s": estimate.first_arrival.delay_s,
        "first_arrival_std_s": estimate.first_arrival.std_s,
        "mean_delay_s": statistics.mean_delay_s,
        "rms_delay_spread_s": statistics.rms_delay_spread_s,
        "diffuse_fraction": estimate.diffuse_fraction,
    }


def angle_fields(beams: Beams | None) -> list[str]:
    """Those that such an array has."""
    return [] if beams is None else [name for name in ANGLE_FIELDS if beams.aperture.has_height or "azimuth" in name]


def _with_dead_antennas(name: str, rows: Any, is_live: Booleans) -> Any:
    result = np.full((len(is_live), *rows.shape[1:]), _OF_DEAD_ANTENNAS.get(name, np.nan), rows.dtype)
    result[is_live] = rows
    return result
