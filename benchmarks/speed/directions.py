"""What `array` costs, on 64 antennas x 816 pilots."""

from functools import partial

import numpy as np

import chanest
from app.numerics.delay.synthesis import steering
from app.simulation.draws import unit_gaussian
from benchmarks.arrays import clusters, panel
from benchmarks.markdown import Rows
from benchmarks.speed.cases import CASES, NOISE_VARIANCE
from benchmarks.speed.racing import race

_CASE, _FRAMES = CASES[3], 12


def _response(pilots: np.ndarray, **fields: object) -> np.ndarray:
    return chanest.estimate(pilots, **_CASE.settings, **fields).frequency_response


def table() -> Rows:
    yield ["Channel", "Estimator", "ms without", "ms with", "Ratio", "MB more"]
    array, rng = panel(8, 8), np.random.default_rng(0)
    for channel, width_deg in (("8 plane waves", 0), ("8 clusters of 2°", 2)):
        drawn = (clusters(array, 8, width_deg, rng) for _ in range(_FRAMES))
        truths = [amplitudes @ steering(_CASE.band * _CASE.spacing_hz, delays_s).T for delays_s, amplitudes in drawn]
        frames = [each[:, ::2] + NOISE_VARIANCE**0.5 * unit_gaussian(rng, 64, 816) for each in truths]
        for name in ("scs-fri", "auto"):
            contenders = {str(own): partial(_response, estimator=name, array=own) for own in (None, array)}
            without, used = race(contenders, frames, truths).values()
            times = without.median_ms, used.median_ms, used.median_ms / without.median_ms
            yield [channel, name, *(f"{each:.1f}" for each in times), f"{used.peak_mb - without.peak_mb:.0f}"]
