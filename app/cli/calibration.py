"""From a capture made through a cable to the `calibration` of a request."""

import numpy as np

from app.errors import RequestError
from app.files.hints import Request
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.synthesis import steering
from app.numerics.sparse.paths import find_paths
from app.numerics.types import Complexes
from app.phy.layouts.geometry import default_window_s
from app.pipeline import Pipeline
from app.pipeline.frames.prepare import Job
from app.settings import Limits

FOR_SLOTS = "--calibration is for pilots. For slots, save the radio's response as the variable `calibration`."


def calibrated(requests: dict[int, Request], cable_frames: list[Request], limits: Limits) -> dict[int, Request]:
    """The cable's frames take the requests' layout and reference, unless they have their own."""
    if any("grid" in request for request in (*requests.values(), *cable_frames)):
        raise RequestError("calibration", FOR_SLOTS)
    pipeline, first = Pipeline(limits=limits), next(iter(requests.values()))
    inherited = {name: first[name] for name in ("layout", "reference") if name in first}
    try:
        jobs = [_prepared(pipeline, inherited | frame) for frame in cable_frames]
    except RequestError as error:
        raise RequestError("calibration", f"In the file of --calibration, {error.message}") from None
    grid, order = jobs[0].recipe.geometry.grid, jobs[0].recipe.geometry.order
    for job in (*jobs, *(_prepared(pipeline, request) for request in requests.values())):
        other = job.recipe.geometry.grid
        if other.spacing_hz != grid.spacing_hz or not np.array_equal(other.subcarriers, grid.subcarriers):
            raise RequestError("calibration", "The file of --calibration has its pilots on other frequencies.")
    if len({job.recipe.shape[0] for job in jobs}) > 1:
        raise RequestError("calibration", "The frames in the file of --calibration differ in their antennas.")
    response = _aligned_mean(np.array([_channel(job) for job in jobs]), grid)
    if order is not None and not jobs[0].recipe.layout.is_transformed:
        response = response[:, order.argsort()]
    return {index: request | {"calibration": response} for index, request in requests.items()}


def _prepared(pipeline: Pipeline, request: Request) -> Job:
    return pipeline.prepare_frame(
        {name: request[name] for name in ("pilots", "layout", "reference") if name in request}
    )


def _channel(job: Job) -> Complexes:
    """[antennas, pilots] by rising frequency, and zero where nothing was measured."""
    reduction, subcarriers = job.reduction, job.recipe.geometry.grid.subcarriers
    channel = np.zeros((len(reduction.pilots.is_live), len(subcarriers)), complex)
    if len(reduction.pilots.values):
        measured = np.ix_(reduction.pilots.is_live, np.isin(subcarriers, reduction.pilots.pattern.subcarriers))
        channel[measured] = reduction.channel
    return channel


def _aligned_mean(frames: Complexes, grid: DelayGrid) -> Complexes:
    """Each frame has a phase and a timing of its own, which are turned to those of the first that has any signal."""
    frames, hz = frames[abs(frames).max(axis=(1, 2)) > 0], grid.subcarriers * grid.spacing_hz
    if not len(frames):
        raise RequestError("calibration", "The file of --calibration holds only zeros.")
    first = frames[0] / abs(frames[0]).max()
    power = np.sum(abs(first) ** 2, axis=0) + 1e-12
    whole = DelayGrid(grid.subcarriers, grid.spacing_hz, power, default_window_s(grid.range_s))
    for frame in frames[1:]:
        likeness = np.sum(frame / abs(frame).max() * first.conj(), axis=0, keepdims=True) / power
        if likeness.any():
            lag = find_paths(whole, likeness, None, 1, is_order_given=True)
            frame /= steering(hz, lag.delays_s[0]) * np.exp(1j * np.angle(lag.amplitudes[0, 0]))
    return frames.sum(axis=0) / np.maximum(np.count_nonzero(frames, axis=0), 1)
