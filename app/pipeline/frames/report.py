"""From a frame's reception to its reply: the user's units, and a row for every antenna."""

from typing import Any

import numpy as np

from app.numerics.summary import rescale, summarise
from app.numerics.types import Booleans, Floats
from app.phy.reduction import Reduction
from app.pipeline.frames.prepare import Job
from app.pipeline.replies import Reply, angle_fields, warnings_of, with_bounds_nested
from app.receiver.receive import Reception
from app.signal_model.channel import ChannelModel

_OF_DEAD_ANTENNAS = {"num_paths": 0, "frequency_response": 0, "amplitudes": complex(np.nan, np.nan)}


def frame_reply(job: Job, reception: Reception) -> Reply:
    """With NumPy arrays in it. It takes over the channel's response."""
    recipe, reduction, channel, noise = job.recipe, job.reduction, reception.channels[0], reception.noise
    rows = _rows(channel, noise.on_antennas(noise.variance), reduction)
    if recipe.is_single_precision and rows["frequency_response"].dtype != np.complex64:
        with np.errstate(all="ignore"):
            rows["frequency_response"] = rows["frequency_response"].astype(np.complex64)
    for name in angle_fields(recipe.receiver.beams):
        angles = getattr(channel.paths, name)
        rows[name] = np.full(rows["toa_s"].shape, np.nan) if angles is None else angles
    if len(channel.spectra) < len(is_live := reduction.pilots.is_live):
        rows = {name: _with_dead_antennas(name, values, is_live) for name, values in rows.items()}
    if recipe.noise_variance is not None:
        rows["noise_variance"] = recipe.noise_variance.copy()
    return {
        "id": job.id,
        "estimator": recipe.estimator_name,
        **with_bounds_nested(rows),
        "subcarriers": recipe.output_indices.copy() if recipe.is_small else recipe.output_indices,
        "delay_window_s": np.array(channel.grid.window_s),
        "delay_resolution_s": channel.grid.resolution_s,
        "outlier_subcarriers": reduction.with_overflows(reception.outlier_subcarriers),
        "warnings": warnings_of(reduction.notices + reception.notices),
    }


def _rows(channel: ChannelModel, noise_variance: Floats, reduction: Reduction) -> Reply:
    """The fields that have a row for each live antenna."""
    samples, sample_noise = channel.samples[:, 0], channel.sample_noise  # The SNR is the one behind the radio.
    if (gains := reduction.pilots.antenna_gains) is not None:
        channel = channel.times(1 / gains[:, None], 1 / gains[:, None])
    paths, response = channel.paths, np.ascontiguousarray(channel.spectra[:, 0])
    assert paths.amplitude_std is not None
    rescale(response, reduction.channel_scale)
    summary = summarise(
        samples,
        channel.grid.weights,
        (paths.toa_s, paths.amplitudes, paths.amplitude_std),
        (channel.error_variance[:, 0], noise_variance, sample_noise),
        (reduction.channel_scale, reduction.received_scale),
    )
    statistics = channel.delay_statistics or summary.path_statistics
    return {
        "num_paths": summary.num_paths,
        "toa_s": paths.toa_s,
        "amplitudes": summary.amplitudes,
        "toa_std_s": paths.toa_std_s,
        "amplitude_std": summary.amplitude_std,
        "frequency_response": response,
        "error_variance": summary.error_variance,
        "noise_variance": summary.noise_variance,
        "snr_db": summary.snr_db,
        "first_arrival_s": channel.first_arrival.delay_s,
        "first_arrival_std_s": channel.first_arrival.std_s,
        "mean_delay_s": statistics.mean_delay_s,
        "rms_delay_spread_s": statistics.rms_delay_spread_s,
        "diffuse_fraction": channel.diffuse_fraction,
    }


def _with_dead_antennas(name: str, rows: Any, is_live: Booleans) -> Any:
    result = np.full((len(is_live), *rows.shape[1:]), _OF_DEAD_ANTENNAS.get(name, np.nan), rows.dtype)
    result[is_live] = rows
    return result
