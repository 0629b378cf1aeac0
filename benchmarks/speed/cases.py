"""The frames that every contender gets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.settings import Limits
from app.simulation.simulator import simulate

SNR_DB = 15
NOISE_VARIANCE = 10 ** (-SNR_DB / 10)


@dataclass(frozen=True)
class Case:
    antennas: int
    subcarriers: np.ndarray
    spacing_hz: float
    window_s: tuple[float, float]
    sparse_paths: int

    @property
    def name(self) -> str:
        return f"{self.antennas} x {len(self.subcarriers)}"

    @property
    def band(self) -> np.ndarray:
        return np.arange(self.subcarriers[0], self.subcarriers[-1] + 1)

    @property
    def settings(self) -> dict[str, Any]:
        layout = {"type": "dft", "subcarrier_spacing_hz": self.spacing_hz, "subcarriers": self.subcarriers}
        return {"layout": layout, "delay_window_s": list(self.window_s)}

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
    Case(5, np.arange(-248, 249, 8), 1 / 25.55e-6, (-0.1e-6, 2.7e-6), 4),
    Case(2, np.r_[-600:0:6, 1:601:6], 15e3, (-0.5e-6, 4.7e-6), 4),
    Case(4, np.arange(-816, 816, 2), 30e3, _NR_WINDOW_S, 8),
    Case(64, np.arange(-816, 816, 2), 30e3, _NR_WINDOW_S, 8),
    Case(4, np.arange(-8160, 8160, 2), 30e3, _NR_WINDOW_S, 8),
]
