"""The frames that every contender gets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.settings import Limits
from app.simulation.simulator import simulate
from benchmarks.pilots import Pilots

SNR_DB = 15
NOISE_VARIANCE = 10 ** (-SNR_DB / 10)


@dataclass(frozen=True)
class Case(Pilots):
    antennas: int
    sparse_paths: int

    @property
    def name(self) -> str:
        return f"{self.antennas} x {len(self.subcarriers)}"

    def frames(self, channel: str, count: int) -> list[dict[str, Any]]:
        """Simulated frames on `sparse`, whose paths spread over the window, or on a standard profile."""
        places = (
            np.arange(self.sparse_paths) + np.random.default_rng(0).uniform(0.2, 0.8, self.sparse_paths)
        ) / self.sparse_paths
        sparse = {"type": "paths", "toa_s": places * self.window_s[1], "powers_db": np.zeros(self.sparse_paths)}
        spec = {"channel": sparse if channel == "sparse" else {"type": "profile", "name": channel}}
        spec |= self.settings | {"antennas": self.antennas, "snr_db": SNR_DB, "frames": count}
        frames: list[dict[str, Any]] = simulate(spec, Limits.model_construct(max_output_values=10**8))["frames"]
        return frames


_NR_WINDOW_S = (-0.3e-6, 2.7e-6)
CASES = [
    Case(np.arange(-248, 249, 8), 1 / 25.55e-6, (-0.1e-6, 2.7e-6), 5, 4),
    Case(np.r_[-600:0:6, 1:601:6], 15e3, (-0.5e-6, 4.7e-6), 2, 4),
    Case(np.arange(-816, 816, 2), 30e3, _NR_WINDOW_S, 4, 8),
    Case(np.arange(-816, 816, 2), 30e3, _NR_WINDOW_S, 64, 8),
    Case(np.arange(-8160, 8160, 2), 30e3, _NR_WINDOW_S, 4, 8),
]
