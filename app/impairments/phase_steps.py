"""Steps in phase or gain between parts of the band, as from a rotation per sub-channel or a sweep made in segments."""

import math
from dataclasses import dataclass

import numpy as np

from app.impairments.protocol import GainImpairment
from app.impairments.scoring.hypothesis import Hypothesis
from app.impairments.scoring.robust_fit import most_robust_paths
from app.notices import Notice, listed
from app.numerics.floors import TINY
from app.numerics.sparse.steps import SHORTEST_PART, Steps, improved_steps, rough_steps
from app.numerics.types import Complexes, Integers
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.signal_model.channel import ChannelModel
from app.signal_model.pilots import PilotPattern, Pilots

_MOST_ROUNDS = 3
_HOPEFUL_GAIN = 0.05  # In log-likelihood for each sample: with less from a round, the next is not worth its time.
_DB_IN_A_NEPER = 20 / math.log(10)


@dataclass(frozen=True)
class PhaseSteps(GainImpairment):
    steps: Steps  # With a row for each antenna, and subcarriers for starts.

    @classmethod
    def fit(cls, hypothesis: Hypothesis) -> Hypothesis | None:
        """From the loudest comb, in rounds that each start from a robust fit without the last round's steps."""
        index = hypothesis.loudest_comb
        comb, plain = hypothesis.combs[index], hypothesis.fits[index]
        samples, pattern = plain.smoother.samples, hypothesis.pilots.pattern
        grid, rows = comb.grid, comb.loudest_rows(plain.model.tables.power)
        if hypothesis.is_shaped or grid.pilots < 2 * SHORTEST_PART or plain.paths < 2:
            return None
        steps = rough_steps(grid, samples, plain.noise.weights, most_robust_paths(grid))
        best, last_score = None, hypothesis.score
        for _ in range(_MOST_ROUNDS):
            if not len(steps.starts):
                break
            steps = steps._replace(sizes=steps.sizes[rows])
            starts = _first_subcarriers(grid.subcarriers[steps.starts - 1], grid.subcarriers[steps.starts], pattern)
            rival = hypothesis.assuming(cls(steps.penalty(grid.pilots), Steps(starts, steps.sizes)))
            if rival.score > last_score and rival.lead_over(hypothesis) > 0:
                best = rival
            if rival.score < last_score + (1 if best else _HOPEFUL_GAIN * samples.size):
                break
            last_score = rival.score
            steps = steps._replace(sizes=np.tile(steps.sizes, (comb.symbols, 1)))
            steps = improved_steps(rival.fits[index].smoother, samples, steps)
        return best

    def gains(self, subcarriers: Integers, spacing_hz: float) -> Complexes:
        return self.steps.gains(subcarriers)

    def apply(self, channel: ChannelModel) -> ChannelModel:
        antennas = len(channel.spectra)
        return super().apply(
            channel.with_delays_moved(np.zeros(antennas), np.full(antennas, self._delay_std_s(channel)))
        )

    def warning(self, pilots: Pilots) -> Notice:
        sizes, pattern = self.steps.sizes, pilots.pattern
        largest = sizes[abs(np.exp(sizes) - 1).argmax(axis=0), np.arange(sizes.shape[1])]
        places = (pattern.places.named(each) for each in pattern.subcarriers.searchsorted(self.steps.starts)[:, None])
        jumps = []
        for size, place in zip(largest, places, strict=True):
            gain = f" and {_DB_IN_A_NEPER * size.real:.1f} dB" if size.real else ""
            jumps.append(f"{np.degrees(np.angle(np.exp(size))):.0f}°{gain} at {place}")
        return Notice(
            "phase_step",
            f"The response jumps between parts of the band: {listed(jumps)}. The paths are those "
            "without the jumps, and frequency_response keeps them. If they are the same in every frame, give them as "
            "calibration.",
        )

    def _delay_std_s(self, channel: ChannelModel) -> float:
        """What not knowing the steps adds to the deviation of all delays: only the slope within each part counts."""
        radians_per_s = 2 * np.pi * channel.grid.spacing_hz * channel.grid.subcarriers
        parts = np.split(radians_per_s, channel.grid.subcarriers.searchsorted(self.steps.starts))
        within = sum(len(part) * part.var() for part in parts if len(part)) / len(radians_per_s) + TINY
        energy = channel.grid.pilots * np.sum(1 + np.maximum(channel.power, 0) / (channel.sample_noise + TINY))
        return math.sqrt(max(1 / within - 1 / radians_per_s.var(), 0) / (2 * energy))


def _first_subcarriers(before: Integers, after: Integers, pattern: PilotPattern) -> Integers:
    """For steps between these pilots: halfway, or in a slot at a resource block's edge, where a precoder may change."""
    halfway = (before + after) // 2 + 1
    if pattern.single is not None:
        return halfway
    edges = pattern.subcarriers[::BLOCK_SUBCARRIERS]
    last_edges = edges[edges.searchsorted(after, "right") - 1]
    return np.where(last_edges > before, last_edges, halfway)
