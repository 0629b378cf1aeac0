"""Time, peak memory and error of each contender. They take turns on each frame, so a busy machine slows all alike."""

import ctypes
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.models.request import Defaults
from app.pipeline import Pipeline
from app.simulation.profiles import PROFILES
from benchmarks.markdown import Rows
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


class _Result(NamedTuple):
    median_ms: float
    error_db: float
    peak_mb: float


@cache
def _race(case_index: int, channel: str) -> dict[str, _Result]:
    pipeline, case = Pipeline(), CASES[case_index]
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
    return {
        name: _Result(
            1e3 * float(np.median(times_s[name])),
            10 * np.log10(np.mean(errors[name])),
            _peak_mb(contender, frames[0]["request"]["pilots"]),
        )
        for name, contender in contenders.items()
    }


def table(channel: str, cell: str) -> Rows:
    """A row for each contender and a column for each size. `cell` formats the fields of a result."""
    yield ["", *(case.name for case in CASES)]
    races = [_race(index, channel) for index in range(len(CASES))]
    for name in races[0]:
        yield [name, *(cell.format(**race[name]._asdict()) if name in race else "" for race in races)]
