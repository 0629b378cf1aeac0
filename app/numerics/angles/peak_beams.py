"""A direction for each path over delay, where the channel is no sum of a few plane waves.

Such paths tile a dense channel or a radio's filter, and their amplitudes may nearly cancel. So each takes the direction
of the highest beam within a sample of it.
"""

import numpy as np

from app.numerics.angles.aperture import MAIN_LOBE
from app.numerics.angles.clutter import CLUTTER_MARGIN
from app.numerics.angles.scene import Scene, energies_of
from app.numerics.floors import TINY
from app.numerics.types import Floats

_OFFSETS_SAMPLES = np.linspace(-1, 1, 9)


def peak_beams(scene: Scene, delays: Floats) -> tuple[Floats, Floats]:
    """[delays, angles] of those beams, and their deviations.

    A beam of energy E, which leaves L in each free degree of freedom, has the variance L / (2 E speed²) within its
    lobe. The other lobes add theirs, each with the likelihood (what it would leave) ^ -(degrees of freedom).
    """
    tables, aperture = scene.tables, scene.aperture
    nearby = (delays + tables.sample * _OFFSETS_SAMPLES[:, None]).clip(tables.earliest, tables.latest)
    heights = [scene.beam_powers(scene.seen(each)).max(axis=1) for each in nearby]
    peaks = nearby[np.argmax(heights, axis=0), np.arange(len(delays))]
    seen, dof = scene.seen(peaks), max(scene.rows - scene.wave_dof, 0.5)
    angles, energies = scene.strongest(seen)
    left = np.maximum(energies_of(seen) - energies, dof * (1 - scene.clutter_shares(peaks)))
    with np.errstate(divide="ignore"):  # An upright line has no speed in azimuth.
        within = (CLUTTER_MARGIN * left / dof / (2 * energies + TINY))[:, None] / aperture.speeds(angles) ** 2

    shortfalls = np.maximum(energies[:, None] - scene.beam_powers(seen), 0)
    odds = (1 + shortfalls / left[:, None]) ** -dof * (aperture.phase_distances(angles, aperture.grid) > MAIN_LOBE)
    apart = (aperture.grid - angles[:, None] + np.pi) % (2 * np.pi) - np.pi
    between = np.einsum("dg,dga->da", odds, apart**2) / (1 + odds.sum(axis=1, keepdims=True))
    return angles, np.sqrt(within + between)
