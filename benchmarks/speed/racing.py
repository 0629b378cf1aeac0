"""Contenders take turns on the same inputs, so a busy machine slows all alike."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.memory import peak_mb

Contender = Callable[[np.ndarray], np.ndarray]
"""From what was received to the response."""

_PATIENCE_S = 1.0
_REPEATS = 4  # Inputs in a row for each contender, so that the others do not leave its caches cold every time.


class Result(NamedTuple):
    median_ms: float
    error_db: float
    peak_mb: float


def race(contenders: dict[str, Contender], inputs: list[np.ndarray], truths: list[np.ndarray]) -> dict[str, Result]:
    times_s: dict[str, list[float]] = {name: [] for name in contenders}
    errors: dict[str, list[float]] = {name: [] for name in contenders}
    for start in range(0, len(inputs), _REPEATS):
        for name, contender in contenders.items():
            for received, truth in zip(inputs[start : start + _REPEATS], truths[start:], strict=False):
                if sum(times_s[name]) < _PATIENCE_S:
                    began_s = time.perf_counter()
                    response = contender(received)
                    times_s[name].append(time.perf_counter() - began_s)
                    errors[name].append(np.mean(abs(response - truth) ** 2))
    return {
        name: Result(
            1e3 * float(np.median(times_s[name])),
            10 * np.log10(np.mean(errors[name])),
            peak_mb(partial(contender, inputs[0])),
        )
        for name, contender in contenders.items()
    }
