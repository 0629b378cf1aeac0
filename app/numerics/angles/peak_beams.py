"""A direction for each path over delay, where the channel is no sum of a few plane waves.

Such paths tile a dense channel or a radio's filter, and their amplitudes may nearly cancel. So each takes the direction
of the highest beam near it. Whitening the clutter then moves that direction only within its lobe.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from app.numerics.angles.aperture import MAIN_LOBE
from app.numerics.angles.clutter import CLUTTER_MARGIN
from app.numerics.angles.scene import Scene, Seen, energies_of
from app.numerics.floors import TINY
from app.numerics.types import Floats

_REACH_SAMPLES = 1.5  # From a path to its beam: as far as a filter smears a wave.
_SHIFT_SAMPLES = 0.5  # By which clutter may have moved that beam's peak.
_REAL_CHANCE = 0.1  # Of another lobe. Rarer slips would hide what the deviation is in all other frames.
_STEPS = np.linspace(-1, 1, 7)


def _highest(scene: Scene, delays: Floats, reach_samples: float, heights: Callable[[Seen], Floats]) -> Floats:
    """[delays] the place near each where `heights` is greatest."""
    tables = scene.tables
    nearby = (delays + reach_samples * tables.sample * _STEPS[:, None]).clip(tables.earliest, tables.latest)
    return nearby[np.argmax([heights(scene.seen(each)) for each in nearby], axis=0), np.arange(len(delays))]


def _other_lobes(scene: Scene, delays: Floats, angles: Floats, dof: float) -> Floats:
    """[delays, angles] variance from the chance that a path lies in another lobe than that of its `angles`.

    At the path's own delay, and in clutter of unknown level, a beam has the likelihood (energy that it leaves) ^ -dof.
    """
    seen, aperture = scene.seen(delays), scene.aperture
    left = np.maximum(energies_of(seen)[:, None] - scene.beam_powers(seen), dof)
    is_other = aperture.phase_distances(angles, aperture.grid) > MAIN_LOBE
    apart = (aperture.grid - angles[:, None] + np.pi) % (2 * np.pi) - np.pi
    chances = softmax(-dof * np.log(left), axis=1) * is_other
    return np.einsum("dg,dga->da", chances * (chances.sum(axis=1, keepdims=True) > _REAL_CHANCE), apart**2)


def peak_beams(scene: Scene, delays: Floats) -> tuple[Floats, Floats]:
    """[delays, angles] of those beams, and their deviations.

    Within its lobe, a beam of energy E that leaves L in each free degree of freedom has the variance L / (2 E speed²).
    """
    plain, dof = scene.whitening(None), max(scene.rows - scene.wave_dof, 0.5)
    peaks = _highest(plain, delays, _REACH_SAMPLES, lambda seen: scene.beam_powers(seen).max(axis=1))
    starts = scene.strongest(plain.seen(peaks))[0]
    peaks = _highest(scene, peaks, _SHIFT_SAMPLES, lambda seen: scene.sharpened(seen, starts)[1])
    seen = scene.seen(peaks)
    angles, energies = scene.sharpened(seen, starts)
    levels = CLUTTER_MARGIN * np.maximum((energies_of(seen) - energies) / dof, 1 - scene.clutter_shares(peaks))
    with np.errstate(divide="ignore"):  # An upright line has no speed in azimuth.
        within = (levels / (2 * energies + TINY))[:, None] / scene.aperture.speeds(angles) ** 2
    return angles, np.sqrt(within + _other_lobes(plain, delays, angles, dof))
