"""Simulated slots, and the Wiener filters that are told their statistics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from scipy.special import j0

from app.numerics.types import Complexes
from app.phy.signals.base import Reference, Signal
from app.phy.signals.registry import AnySignal
from app.settings import Limits
from app.simulation.simulator import simulate
from benchmarks.pilots import Correlation

_NO_LIMITS = Limits.model_construct(max_output_values=10**9, max_work_s=1e6)
_WEAKEST_MODE = 1e-8  # Of the strongest.


def pusch(ports: int, **fields: Any) -> dict[str, Any]:
    signal = {"type": "nr-pusch", "subcarrier_spacing_hz": 30e3, "slot": 3, "scrambling_id": 17}
    return signal | {"ports": list(range(ports)), "dmrs_symbols": [2, 11]} | fields


def _root(covariance: Complexes) -> Complexes:
    strengths, modes = np.linalg.eigh(covariance)
    is_kept = strengths > _WEAKEST_MODE * strengths[-1]
    return modes[:, is_kept] * np.sqrt(strengths[is_kept])


@dataclass(frozen=True)
class SlotCase:
    signal: dict[str, Any]
    blocks: int
    antennas: int
    profile: str
    doppler_hz: float = 0.0
    offset_hz: float = 0.0

    def reference(self) -> Reference:
        signal: Signal = TypeAdapter(AnySignal).validate_python(self.signal)
        return signal.reference_for((self.antennas, 14, 12 * self.blocks))

    def slots(self, snr_db: float, count: int, seed: int = 0, **fields: Any) -> list[dict[str, Any]]:
        """Each has its `request` and its `truth`."""
        spec = {"signal": self.signal, "resource_blocks": self.blocks, "antennas": self.antennas, "snr_db": snr_db}
        spec |= {"channel": {"type": "profile", "name": self.profile}, "frames": count, "seed": seed}
        spec |= {"max_doppler_hz": self.doppler_hz, "frequency_offset_hz": self.offset_hz}
        slots: list[dict[str, Any]] = simulate(spec | fields, _NO_LIMITS)["frames"]
        return slots

    def wiener(self, grids: Complexes, correlation: Correlation, noise_variance: float) -> Complexes:
        """[..., ports, symbols, subcarriers] from [..., symbols, subcarriers], with all ports solved together."""
        reference = self.reference()
        lags_s, lags = (np.subtract.outer(each, each) for each in (reference.times_s, reference.subcarriers))
        in_time = _root(j0(2 * np.pi * self.doppler_hz * lags_s) * np.exp(2j * np.pi * self.offset_hz * lags_s))
        in_frequency = _root(
            correlation(np.arange(lags.min(), lags.max() + 1) * reference.spacing_hz)[lags - lags.min()]
        )
        rows, columns = np.nonzero(reference.values.any(axis=0))
        symbols = reference.pilot_symbols[rows]
        design = np.einsum(
            "pe,em,ek->epmk", reference.values[:, rows, columns], in_time[symbols], in_frequency[columns]
        )
        shape, design = design.shape[1:], design.reshape(len(design), -1)
        weights = np.linalg.solve(design.conj().T @ design + noise_variance * np.eye(design.shape[1]), design.conj().T)
        gains = (grids[..., symbols, columns] @ weights.T).reshape(*grids.shape[:-2], *shape)
        return in_time @ gains @ in_frequency.T
