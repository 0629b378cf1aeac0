"""What the tables share: pilots, simulated frames, and the way to an estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from app.models.request import Defaults
from app.numerics.types import Complexes, Floats
from app.pipeline import Pipeline
from app.settings import Limits
from app.simulation.simulator import simulate
from benchmarks.pilots import Pilots

SAMPLE_S = 50e-9
PAPER = Pilots(np.arange(-248, 249, 8), 1 / 25.55e-6, (0.0, 1.6e-6))
LTE = Pilots(np.r_[-600:0:6, 1:601:6], 15e3, (-0.5e-6, 4.7e-6))
NR = Pilots(np.arange(-306, 306, 2), 30e3, (-0.3e-6, 3e-6))
DVB_T = Pilots(np.arange(-852, 853, 12), 1 / 224e-6, (-1e-6, 7e-6))
WIFI = Pilots(np.r_[-26:0, 1:27], 312.5e3, (-0.4e-6, 1.2e-6))

_NO_LIMITS = Limits.model_construct(max_batch_frames=10**6, max_paths=10**4, max_output_values=10**9, max_work_s=1e6)
_PIPELINE = Pipeline(limits=Limits.model_construct())  # The defaults, whatever the environment sets.


@dataclass(frozen=True)
class Run:
    seed: int = 0
    share: float = 1.0  # Of the published number of frames.

    def frames(self, published: int) -> int:
        return max(round(self.share * published), 2)

    def rng(self, *case: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *case])


@dataclass(frozen=True)
class Frames:
    received: Complexes  # [frames, antennas, pilots]
    response: Complexes  # [frames, antennas, subcarriers]
    toa_s: Floats  # [frames, antennas, paths]
    amplitudes: Complexes  # [frames, antennas, paths]


def rayleigh_frames(
    pilots: Pilots, delays_s: ArrayLike, powers: ArrayLike, rng: np.random.Generator, **fields: Any
) -> Frames:
    """From the project's simulator. `fields` are those of POST /simulate."""
    channel = {"type": "paths", "toa_s": delays_s, "powers_db": 10 * np.log10(powers)}
    message = pilots.settings | {"channel": channel, "seed": int(rng.integers(2**63))} | fields
    frames = simulate(message, _NO_LIMITS)["frames"]
    truths = (np.array([f["truth"][name] for f in frames]) for name in ("frequency_response", "toa_s", "amplitudes"))
    return Frames(np.array([frame["request"]["pilots"] for frame in frames]), *truths)


def replies(
    settings: dict[str, Any], received: Complexes, is_tracked: bool = False, **fields: Any
) -> list[dict[str, Any]]:
    """The service's reply to each of [frames, antennas, pilots]."""
    series = _PIPELINE.start_series(Defaults.parse(settings | fields), is_tracked)
    return [_PIPELINE.estimate({"pilots": frame}, series) for frame in received]


def reply_to(request: dict[str, Any]) -> dict[str, Any]:
    return _PIPELINE.estimate(request)


def stacked(results: list[dict[str, Any]], field: str = "frequency_response") -> Any:
    return np.array([result[field] for result in results])


def error_db(estimate: Complexes, truth: Complexes) -> float:
    """The mean squared error."""
    return float(10 * np.log10(np.mean(abs(estimate - truth) ** 2)))
