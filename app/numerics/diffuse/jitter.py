"""Paths whose delays differ a little between antennas, as they do across a real array."""

from typing import NamedTuple

import numpy as np

from app.numerics.delay.noise import NoisePrior
from app.numerics.floors import TINY
from app.numerics.sparse.cramer_rao import amplitude_moments, delay_information
from app.numerics.sparse.paths import PathModel
from app.numerics.sparse.refinement import Fit, refine, solve
from app.numerics.types import Floats

_CLUSTER_SAMPLES = 0.5  # With common delays, such a path shows as several, no farther apart than this.
_TOLERANCE = 0.01


class Jittered(NamedTuple):
    fits: list[Fit]  # One for each antenna.
    dof: float  # Complex degrees of freedom that were fitted, on all antennas together.


def clusters(model: PathModel) -> Floats:
    """The model's delays, with each cluster merged at its centre of power."""
    order = model.fit.delays.argsort()
    delays, powers = model.fit.delays[order], np.sum(abs(model.fit.amplitudes[order]) ** 2, axis=1) + TINY
    labels = np.cumsum(np.diff(delays, prepend=delays[:1]) > _CLUSTER_SAMPLES * model.tables.sample)
    return np.bincount(labels, delays * powers) / np.bincount(labels, powers)


def fit_each_antenna(model: PathModel, start: Floats, precision: Floats) -> Jittered:
    """Refine the delays on each of the first len(precision) antennas, then draw them towards their common mean.

    With t̂ ~ N(t, J⁻¹) on an antenna, and t ~ N(mean, v) across them, t = mean + (J + 1 / v)⁻¹ J (t̂ - mean). The
    mean and v, for each path, come from a few rounds of expectation-maximisation.
    """
    whole = model.tables
    tables = [
        whole._replace(values=whole.values[p : p + 1], power=whole.power[p : p + 1]) for p in range(len(precision))
    ]
    own, information = np.empty((len(tables), len(start))), np.empty((len(tables), len(start), len(start)))
    for p, one in enumerate(tables):
        noise = NoisePrior(whole.pilots / precision[p : p + 1], True)
        fit = refine(one, start, model.fit.ridge, noise, _TOLERANCE)
        own[p] = fit.delays
        information[p] = delay_information(
            fit.inverse, fit.cross, fit.curvature, amplitude_moments(fit.amplitudes, precision[p : p + 1].copy())
        )

    weights = np.maximum(information.diagonal(axis1=1, axis2=2), 1e-9)
    variance = np.average((own - start) ** 2, axis=0, weights=weights) + 1e-18
    for _ in range(4):
        mean = np.average(own, axis=0, weights=1 / (variance + 1 / weights))
        gains = np.linalg.solve(information + np.diag(1 / variance), information)
        offsets = np.einsum("pij,pj->pi", gains, own - mean)
        determined = np.clip(gains.diagonal(axis1=1, axis2=2), 1e-9, 1).sum(0)
        variance = np.clip(np.sum(offsets**2, axis=0) / (determined * (1 - 1 / len(tables))), 1e-18, 1)
    delays = np.clip(mean + offsets, whole.earliest, whole.latest)
    fits = [solve(one, row, model.fit.ridge) for one, row in zip(tables, delays, strict=True)]
    real_dof = len(start) + determined.sum() * (1 - 1 / len(tables))
    return Jittered(fits, len(tables) * len(start) + real_dof / 2)
