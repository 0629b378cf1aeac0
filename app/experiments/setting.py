"""What the experiments share: the paper's Table III, and the way from a channel to delay errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from app.bounds.multipath import exact_bounds
from app.estimators.registry import load_registry
from app.experiments.classic_lowpass import ClassicLowpass
from app.numerics.types import Floats
from app.pipeline import Pipeline
from app.settings import Limits
from app.simulation.simulator import simulate

SAMPLE_S = 50e-9
SPACING_HZ = 1 / 25.55e-6
PILOTS = np.arange(-248, 249, 8)
LAYOUT = {"type": "dft", "subcarrier_spacing_hz": SPACING_HZ, "subcarriers": PILOTS.tolist()}
WINDOW_S = [0, 1.6e-6]
JITTER_S = SAMPLE_S / 50
FIRST_PATH_S = 10.37 * SAMPLE_S  # The paper does not say; any delay off the sampling grid does.

AS_PRINTED = {"refine": False}
PER_ANTENNA = "SNR per pilot on each antenna (dB)"

Frame = dict[str, Any]


class Point(NamedTuple):
    """One row of a figure's CSV. A curve is named by its group, which sets its colour, and its style."""

    figure: str
    panel: str
    group: str
    style: str
    snr_db: float
    value: float


@dataclass(frozen=True)
class Experiment:
    cases: list[tuple[Any, ...]]
    measure: Callable[..., list[Point]]  # Takes the trials, the seed and one case.
    axes: dict[str, tuple[str, str]]  # Each figure's x and y labels.


@cache
def pipeline() -> Pipeline:
    registry = load_registry()
    registry.add(ClassicLowpass())
    return Pipeline(registry, Limits.model_construct(max_work_s=1e6))


def draw_frames(trials: int, seed: int, channel: dict[str, Any], **fields: Any) -> list[Frame]:
    """Simulated frames. One seed gives the same fading and noise at every SNR, which keeps the curves smooth."""
    limits = Limits.model_construct(max_batch_frames=trials, max_output_values=10**8, max_work_s=1e4)
    message = {"layout": LAYOUT, "delay_window_s": WINDOW_S, "channel": channel, "frames": trials, "seed": seed}
    frames: list[Frame] = simulate(message | fields, limits)["frames"]
    return frames


def two_paths(gap_s: float, second_db: float) -> dict[str, Any]:
    return {"type": "paths", "toa_s": [FIRST_PATH_S, FIRST_PATH_S + gap_s], "powers_db": [0, second_db]}


def delay_errors_s(frames: list[Frame], delays_s: list[float], options: dict[str, Any]) -> Floats:
    """[frames, paths] errors of scs-fri, told the order, against the delays without their jitter."""
    fields = {"num_paths": len(delays_s), "options": options, "output": {"subcarriers": []}}
    errors = []
    for frame in frames:
        offsets_s = pipeline().estimate(frame["request"] | fields)["toa_s"][0] - np.array(delays_s)[:, None]
        # A concave cost pairs a good estimate with its own path, however wild the other one is.
        errors.append(offsets_s[linear_sum_assignment(np.sqrt(abs(offsets_s)))])
    return np.array(errors)


def bounds_s(frames: list[Frame], delays_s: list[float]) -> Floats:
    """[frames, paths] the exact bound at each frame's own amplitudes."""
    truths = (frame["truth"] for frame in frames)
    return np.array(
        [exact_bounds(PILOTS * SPACING_HZ, np.array(delays_s), t["amplitudes"], t["noise_variance"])[0] for t in truths]
    )


def rms(values: Floats, axis: int | None = 0) -> Floats:
    return np.sqrt(np.mean(np.square(values), axis=axis))
