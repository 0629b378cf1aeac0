"""Antennas that see the same paths, each after a delay of its own, as through cables of different lengths."""

import math
from dataclasses import dataclass

import numpy as np

from app.impairments.protocol import GainImpairment
from app.impairments.scoring.hypothesis import Hypothesis
from app.notices import Notice
from app.numerics.delay.correlation import Tables
from app.numerics.delay.synthesis import steering
from app.numerics.sparse import refinement
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.sparse.shift import Evidence
from app.numerics.types import Complexes, Floats, Integers
from app.signal_model.channel import ChannelModel
from app.signal_model.pilots import Pilots

_TRIED_SHIFTS = 4
_MOST_STEPS, _MOST_ROUNDS = 6, 3
_SKEW_PENALTY = 4.0  # In log-likelihood, beyond that of naming its sample.
_LEAST_SKEW_SAMPLES = 0.05  # Less is what an array's own size does to each path, and not a cable.
_SURE_SIGMAS = 3.0


@dataclass(frozen=True)
class AntennaSkew(GainImpairment):
    delays_s: Floats  # [antennas], from the earliest.
    std_s: Floats  # [antennas]

    @classmethod
    def fit(cls, hypothesis: Hypothesis) -> Hypothesis | None:
        """On the loudest comb: each row is matched with the clearest one's paths, and then with the common ones."""
        index = hypothesis.loudest_comb
        model = hypothesis.fits[index].model
        grid, paths = model.grid, len(model.fit.delays)
        rows = hypothesis.combs[index].loudest_rows(model.tables.power)
        if not hypothesis.has_common_delays or len(rows) < 2 or paths < 2:
            return None
        clearest = int(np.argmax(model.tables.power / model.noise_variance))
        template = find_paths(grid, model.samples[clearest : clearest + 1], None, paths)
        for _ in range(_MOST_ROUNDS):
            if not len(template.fit.delays):
                return None
            delays_s, std_s, template = _refined(model, _rough_skews_s(model, template), template.fit.delays)
            if np.ptp(delays_s[rows]) < _LEAST_SKEW_SAMPLES * grid.resolution_s:
                return None
        delays_s, std_s = delays_s[rows], std_s[rows]
        is_sure = std_s < grid.cell_s / 2  # An antenna with next to no signal matches anywhere.
        if np.count_nonzero(is_sure) < 2:
            return None
        delays_s = np.where(is_sure, delays_s - delays_s[is_sure].min(), 0)
        moved = int(np.sum(abs(delays_s - np.median(delays_s)) > _SURE_SIGMAS * std_s))
        penalty = min(moved, len(rows) - 1) * (math.log(grid.pilots) + _SKEW_PENALTY)
        return hypothesis.assuming(cls(penalty, delays_s, std_s)) if moved else None

    def gains(self, subcarriers: Integers, spacing_hz: float) -> Complexes:
        return steering(subcarriers * spacing_hz, self.delays_s).T

    def apply(self, channel: ChannelModel) -> ChannelModel:
        return super().apply(channel).with_delays_moved(self.delays_s, self.std_s)

    def warning(self, pilots: Pilots) -> Notice:
        each = zip(np.flatnonzero(pilots.is_live), self.delays_s, strict=True)
        delays = ", ".join(f"{antenna}: {1e9 * delay_s:.2f} ns" for antenna, delay_s in each)
        return Notice(
            "antenna_skew",
            f"The antennas have the same paths, each after a delay of its own ({delays}). frequency_response keeps "
            "those, and so do a frame's times of arrival; a slot's are the earliest antenna's. If cables are the "
            "cause, give a capture made through them as calibration.",
        )


def _row(tables: Tables, row: int) -> Tables:
    return tables._replace(values=tables.values[row : row + 1], power=tables.power[row : row + 1])


def _rough_skews_s(model: PathModel, template: PathModel) -> Floats:
    """[rows] the shift at which each row best matches the template's paths."""
    grid, shifts = model.grid, []
    precision = grid.pilots / model.noise_variance
    shape = np.mean(abs(template.fit.amplitudes) ** 2 / template.tables.power, axis=1)
    for row, snr in enumerate(model.tables.power * precision):
        evidence = Evidence(_row(model.tables, row), precision[row : row + 1], template.fit.delays, snr * shape)
        tried = [evidence.climb(cell)[0] for cell in (0.0, *evidence.likeliest_cells(_TRIED_SHIFTS))]
        shifts.append(max(tried, key=evidence.at))
    return np.array(shifts) * grid.cell_s


def _newton_step(fit: refinement.Fit, precision: Floats) -> tuple[Floats, Floats]:
    """[rows] how much later each row's paths all want to be, in cells, and the variance of that."""
    amplitudes, cross = fit.amplitudes, fit.cross.conj().T
    curvature = np.vecdot(amplitudes.T, ((fit.curvature - cross @ fit.inverse @ fit.cross) @ amplitudes).T).real
    gradient = np.vecdot(amplitudes.T, (fit.derivatives - cross @ amplitudes).T).real
    variance = 1 / (2 * precision * np.maximum(curvature, 0) + 1)  # With a prior of one cell.
    return np.clip(2 * precision * gradient * variance, -0.5, 0.5), variance


def _refined(model: PathModel, delays_s: Floats, start: Floats) -> tuple[Floats, Floats, PathModel]:
    """[rows] skews, their deviations and the common paths, from rough skews and the paths' delays in cells."""
    grid = model.grid
    hz = grid.subcarriers * grid.spacing_hz
    precision, std_s = grid.pilots / model.noise_variance, np.zeros(len(delays_s))
    for _ in range(_MOST_STEPS):
        tables = grid.tables(model.samples / steering(hz, delays_s).T)
        step, variance = _newton_step(refinement.solve(tables, start, model.fit.ridge), precision)
        delays_s, std_s = delays_s + step * grid.cell_s, np.sqrt(variance) * grid.cell_s
        if (step**2 < 0.1 * variance).all():
            break
    aligned = model.samples / steering(hz, delays_s).T
    common = find_paths(grid, aligned, None, len(model.fit.delays), False, grid.to_seconds(start))
    return delays_s, std_s, common
