"""Compile every kernel, or load it from the cache, so that no request waits for a compiler."""

import gc
from itertools import product
from typing import Any

import numpy as np

from app.bounds.multipath import exact_bounds
from app.errors import RequestError
from app.estimators.registry import Registry, is_plug_in
from app.numerics.delay.synthesis import steering
from app.numerics.kernels.cache_folder import CACHE_FOLDER
from app.numerics.kernels.interpreted import IS_INTERPRETED
from app.numerics.kernels.jit import is_cache_cold
from app.pipeline import Pipeline
from app.runtime.compiling import compile_in_child
from app.settings import Limits
from app.wire.decoding import decode
from app.wire.json_pieces import PIECE_BYTES
from chanest.encoding import Encoding

_SPACING_HZ = 1e5
_FREQUENCIES_HZ = _SPACING_HZ * np.arange(24)
_DELAYS_S = np.array([1e-6, 3e-6])


class WarmUpError(RuntimeError):
    """The installation cannot answer even the simplest requests."""


def _requests() -> list[dict[str, Any]]:
    """Frames: noisy, jittered between antennas, long enough for Lanczos, split, with a spur, and late. And a slot."""
    channel = np.array([[1, 0.5j], [0.7j, -0.6]]) @ steering(_FREQUENCIES_HZ, _DELAYS_S).T
    noisy = channel + 0.05 * np.random.default_rng(0).standard_normal(channel.shape)
    layout = {"type": "dft", "subcarrier_spacing_hz": _SPACING_HZ, "start": 0}
    shared = {"id": "warm-up", "layout": layout, "delay_window_s": [0, 4e-6]}
    signal = {
        "type": "custom",
        "subcarrier_spacing_hz": _SPACING_HZ,
        "symbol_duration_s": 1.4e-5,
        "reference": np.ones((2, 24)),
    }
    return [
        shared | {"pilots": noisy, "output": {"precision": "single"}},
        shared | {"pilots": channel * steering(_FREQUENCIES_HZ, np.array([0, 2e-8])).T, "noise_variance": 1e-4},
        # Tiles are no channel, and looking for their faults would take half of the warm-up.
        shared | {"pilots": np.tile(noisy, 8), "num_paths": 2, "robust": False},
        shared | {"pilots": np.where(abs(np.arange(24) - 11.5) < 7, np.nan, noisy)},
        shared | {"pilots": noisy + 10 * (np.arange(24) == 5)},
        shared | {"pilots": noisy, "delay_window_s": [0, 2e-6]},
        {"id": "warm-up", "grid": np.stack([noisy, channel], axis=1), "signal": signal},
    ]


def warm_up(registry: Registry, *, stay_small: bool = False) -> None:
    """Run each estimator, plug-ins too, on a few small frames. A plug-in that fails is logged, and stays listed.

    With `stay_small`, a child process does any compiling, which takes a few seconds longer.

    Raises:
        WarmUpError: If a built-in estimator fails.
    """
    if IS_INTERPRETED:
        return
    # Asked even without `stay_small`: that marks the cache as warm for later starts.
    if is_cache_cold() and stay_small and CACHE_FOLDER:
        compile_in_child(CACHE_FOLDER)
    # The operator's limits might refuse even this frame.
    pipeline = Pipeline(registry, Limits.model_construct())
    for name in registry:
        try:
            for request, options in product(_requests(), ({}, *registry[name].warm_up_options)):
                pipeline.estimate(request | {"estimator": name, "options": options})
        except RequestError as error:
            if not is_plug_in(registry[name]):
                raise WarmUpError(f"The warm-up failed with the estimator {name}. {error.message}") from error
    exact_bounds(_FREQUENCIES_HZ, _DELAYS_S, np.ones((1, 2), complex), 1.0)
    decode(b"[]".center(3 * PIECE_BYTES), Encoding.JSON, pipeline.limits)
    gc.collect()
    gc.freeze()  # Or each full collection would pause requests to walk the libraries' objects.
