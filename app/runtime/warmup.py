"""Compile every kernel, or load it from the cache, so that no request waits for a compiler."""

import gc
from contextlib import suppress
from typing import Any

import numpy as np

from app.bounds.multipath import exact_bounds
from app.errors import RequestError
from app.estimators.registry import Registry
from app.numerics.delay.synthesis import steering
from app.numerics.kernels.jit import is_cache_cold
from app.numerics.kernels.machine_code import CACHE_FOLDER
from app.pipeline import Pipeline
from app.runtime.compiling import compile_in_child
from app.settings import Limits


def warm_up(registry: Registry, *, stay_small: bool = False) -> None:
    """Run each estimator, plug-ins too, on a small noisy frame. One that fails has been logged, and stays listed.

    With `stay_small`, a child process does any compiling, which takes a few seconds longer.
    """
    # Asked even without `stay_small`: that marks the cache as warm for later starts.
    if is_cache_cold() and stay_small and CACHE_FOLDER:
        compile_in_child(CACHE_FOLDER)
    # The operator's limits might refuse even this frame, and compiling counts as work.
    pipeline = Pipeline(registry, Limits.model_construct(max_work_s=1e6))
    spacing_hz, generator = 1e5, np.random.default_rng(0)
    channel = np.array([[1, 0.5j], [0.7j, -0.6]]) @ steering(spacing_hz * np.arange(24), np.array([1e-6, 3e-6])).T
    request: dict[str, Any] = {
        "id": "warm-up",
        "layout": {"type": "dft", "subcarrier_spacing_hz": spacing_hz, "start": 0},
        "pilots": channel + 0.05 * generator.standard_normal(channel.shape),
        "delay_window_s": [0, 4e-6],
    }
    for name in pipeline.registry:
        with suppress(RequestError):
            pipeline.estimate(request | {"estimator": name})
    # Delays that differ between the antennas take `auto` down its other branch.
    skewed = channel * steering(spacing_hz * np.arange(24), np.array([0, 2e-8])).T
    pipeline.estimate(request | {"estimator": "auto", "pilots": skewed, "noise_variance": 1e-4})
    # With many pilots, Algorithm 4 goes by Lanczos.
    many = np.tile(request["pilots"], 8)
    pipeline.estimate(request | {"pilots": many, "num_paths": 2, "options": {"refine": False, "cadzow_iterations": 1}})
    exact_bounds(spacing_hz * np.arange(24), np.array([1e-6, 3e-6]), np.ones((1, 2), complex), 1.0)
    gc.collect()
    gc.freeze()  # Or each full collection would pause requests to walk the libraries' objects.
