"""Steps in phase or gain between parts of the band, as from a rotation per sub-channel or a sweep made in segments."""

import math
from dataclasses import dataclass

import numpy as np

from app.impairments.protocol import Fit, GainImpairment
from app.impairments.scoring.hypothesis import Hypothesis
from app.impairments.scoring.robust_fit import most_robust_paths
from app.notices import Notice, listed
from app.numerics.floors import TINY
from app.numerics.sparse.steps import SHORTEST_PART, Steps, improved_steps, rough_steps
from app.numerics.types import Complexes, Integers
from app.signal_model.channel import ChannelModel
from app.signal_model.pilots import Pilots

_MOST_ROUNDS = 3
_HOPEFUL_GAIN = 0.05  # In log-likelihood for each sample: with less from a round, the next is not worth its time.
_DB_IN_A_NEPER = 20 / math.log(10)


@dataclass(frozen=True)
class PhaseSteps(GainImpairment):
    steps: Steps  # With a row for each antenna.
    pilot_subcarriers: Integers  # Among which the steps' places are counted.

    @staticmethod
    def detect(fit: Fit) -> bool:
        """A step spreads each path over all delays, and leaves a residual beside itself."""
        flags = fit.residual_test.flags
        is_spread = flags.is_at_edge or fit.residual_test.outside_delay_s is not None
        return is_spread or flags.is_uneven or flags.has_unlike_rows

    @classmethod
    def fit(cls, hypothesis: Hypothesis) -> Hypothesis | None:
        """From the loudest comb, in rounds that each start from a robust fit without the last round's steps."""
        index = hypothesis.loudest_comb
        comb, plain = hypothesis.combs[index], hypothesis.on_antennas.fits[index]
        samples = plain.smoother.samples
        grid, rows = comb.grid, comb.loudest_rows(plain.model.tables.power)
        if hypothesis.is_shaped or grid.pilots < 2 * SHORTEST_PART or plain.paths < 2:
            return None
        steps = rough_steps(grid, samples, plain.noise.weights, most_robust_paths(grid))
        best, last_evidence = hypothesis, hypothesis.log_evidence
        for _ in range(_MOST_ROUNDS):
            if not len(steps.starts):
                break
            steps = steps._replace(sizes=steps.sizes[rows])
            penalty = steps.penalty(grid.pilots)
            rival = hypothesis.assuming(cls(penalty, steps, grid.subcarriers))
            best = max(best, rival, key=lambda each: each.score)
            least_gain = _HOPEFUL_GAIN * samples.size if best is hypothesis else 1
            if rival.log_evidence - penalty < last_evidence + least_gain:
                break
            last_evidence = rival.log_evidence - penalty
            steps = steps._replace(sizes=np.tile(steps.sizes, (comb.symbols, 1)))
            steps = improved_steps(rival.on_antennas.fits[index].smoother, samples, steps)
        return None if best is hypothesis else best

    def gains(self, subcarriers: Integers, spacing_hz: float) -> Complexes:
        """Each subcarrier gets the gain of the nearest pilot."""
        midpoints = (self.pilot_subcarriers[1:] + self.pilot_subcarriers[:-1]) / 2
        return self.steps.gains(np.searchsorted(midpoints, subcarriers))

    def apply(self, channel: ChannelModel) -> ChannelModel:
        antennas = len(channel.spectra)
        return super().apply(
            channel.with_delays_moved(np.zeros(antennas), np.full(antennas, self._delay_std_s(channel)))
        )

    def warning(self, pilots: Pilots) -> Notice:
        sizes, pattern = self.steps.sizes, pilots.pattern
        largest = sizes[abs(np.exp(sizes) - 1).argmax(axis=0), np.arange(sizes.shape[1])]
        places = pattern.subcarrier_numbers[pattern.subcarriers.searchsorted(self.pilot_subcarriers[self.steps.starts])]
        jumps = []
        for size, place in zip(largest, places, strict=True):
            gain = f" and {_DB_IN_A_NEPER * size.real:.1f} dB" if size.real else ""
            jumps.append(f"{np.degrees(np.angle(np.exp(size))):.0f}°{gain} at {place}")
        return Notice(
            "phase_step",
            f"The response jumps between parts of the band, by subcarrier: {listed(jumps)}. The paths are those "
            "without the jumps, and frequency_response keeps them. If they are the same in every frame, give them as "
            "calibration.",
        )

    def _delay_std_s(self, channel: ChannelModel) -> float:
        """What not knowing the steps adds to the deviation of all delays: only the slope within each part counts."""
        radians_per_s = 2 * np.pi * channel.grid.spacing_hz * self.pilot_subcarriers
        parts = np.split(radians_per_s, self.steps.starts)
        within = sum(len(part) * part.var() for part in parts) / len(radians_per_s) + TINY
        energy = channel.grid.pilots * np.sum(1 + np.maximum(channel.power, 0) / (channel.sample_noise + TINY))
        return math.sqrt(max(1 / within - 1 / radians_per_s.var(), 0) / (2 * energy))
