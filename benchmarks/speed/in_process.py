"""Time, peak memory and error of each contender. They take turns on each frame, so a busy machine slows all alike."""

import ctypes
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from app.models.request import Defaults
from app.pipeline import Pipeline
from app.simulation.profiles import PROFILES
from benchmarks.memory import status_mb
from benchmarks.speed.cases import CASES, Case
from benchmarks.speed.rivals import RIVALS, Contender

_FRAMES, _PATIENCE_S = 24, 1.0
_REPEATS = 3  # Frames in a row for each contender, so that the others do not leave its caches cold every time.


def _ours(pipeline: Pipeline, case: Case, **fields: object) -> Contender:
    series = pipeline.start_series(Defaults.parse(case.settings | fields))
    return lambda pilots: pipeline.estimate({"pilots": pilots}, series)["frequency_response"]


def _peak_mb(contender: Contender, pilots: np.ndarray) -> float:
    """The rise of resident memory in one call, which counts Numba's and Torch's allocations too. NaN off Linux."""
    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (AttributeError, OSError):
        return np.nan
    before_mb = status_mb("VmRSS")
    contender(pilots)
    return status_mb("VmHWM") - before_mb


def _race(pipeline: Pipeline, case: Case, channel: str) -> Iterator[list[str]]:
    paths = case.sparse_paths if channel == "sparse" else len(PROFILES[channel].taps)
    contenders = {name: _ours(pipeline, case, estimator=name) for name in pipeline.registry}
    contenders["unrefined ESPRIT"] = _ours(pipeline, case, num_paths=paths, options={"refine": False})
    contenders |= {name: made for name, make in RIVALS.items() if (made := make(case, paths))}
    frames = case.frames(channel, _FRAMES)
    times_s: dict[str, list[float]] = {name: [] for name in contenders}
    errors: dict[str, list[float]] = {name: [] for name in contenders}
    for start in range(0, _FRAMES, _REPEATS):
        for name, contender in contenders.items():
            for frame in frames[start : start + _REPEATS]:
                if sum(times_s[name]) < _PATIENCE_S:
                    began_s = time.perf_counter()
                    response = contender(frame["request"]["pilots"])
                    times_s[name].append(time.perf_counter() - began_s)
                    errors[name].append(np.mean(abs(response - frame["truth"]["frequency_response"]) ** 2))
    for name, contender in contenders.items():
        median_s, peak_mb = np.median(times_s[name]), _peak_mb(contender, frames[0]["request"]["pilots"])
        ratio = f"{median_s / np.median(times_s['scs-fri']):.3g}"
        error_db = f"{10 * np.log10(np.mean(errors[name])):.1f}"
        yield [
            case.name,
            channel,
            name,
            f"{median_s * 1e3:.3g}",
            ratio,
            f"{peak_mb:.1f}",
            error_db,
            str(len(errors[name])),
        ]


def rows() -> Iterator[list[str]]:
    yield ["Size", "Channel", "Estimator", "ms", "× scs-fri", "Peak MB", "Error dB", "Frames"]
    pipeline = Pipeline()
    for case in CASES:
        for channel in ("sparse", "TDLC300"):
            yield from _race(pipeline, case, channel)
