"""Waves too faint to be sure of, each counted by the chance that it is there, as in `diffuse/faint.py`."""

import numpy as np

from app.numerics.angles.scene import Scene
from app.numerics.angles.waves import WaveFit
from app.numerics.delay.correlation import on_cells, pulses
from app.numerics.diffuse.faint import LEAST_AMPLITUDE
from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats

# Expected faint waves for each one that was found. Those near the threshold suggest more just below it.
_FAINT_PER_STRONG, _FAINT_PER_WEAK, _WEAK_LEVELS = 0.2, 2.0, 10
_NEAR_SAMPLES, _NEAR_PHASE = 2.0, 1.0  # Most lie about this near a wave that was found, in delay and in direction.
_FAR_SHARE = 0.3  # On each of the two, this share lies anywhere.
_POWERS = (3.0, 10.0)  # About the threshold of detection, times √looks.
_RIVAL_PHASE = 1.3
_MOST_DIRECTIONS, _MOST_BEAMS = 1024, 1 << 19  # They bound the time and the memory.


def _near(distances: Floats) -> Floats:
    """[waves, places] the chance of each place, from distances in units of what is near."""
    nearness = np.exp(-distances)
    return (1 - _FAR_SHARE) * nearness / (nearness.sum(axis=1, keepdims=True) + TINY) + _FAR_SHARE / distances.shape[1]


def faint_waves(scene: Scene, fit: WaveFit, delays: Floats, amplitudes: Complexes) -> tuple[Floats, Complexes, float]:
    """The posterior mean of one more wave on each beam, in what [delays, rows] amplitudes leave of the frame.

    Returns:
        The [cells] that matter, their [cells, rows] amplitudes, and the energy that their uncertainty adds to each
        look's error.
    """
    tables, aperture, cells = scene.tables, scene.aperture, scene.model.grid.cells
    is_mixed, count = scene.views[0].weights.ndim > 1, len(aperture.grid)
    if is_mixed or not len(fit.waves.places) or count > _MOST_DIRECTIONS or count * cells > _MOST_BEAMS:
        return np.empty(0), amplitudes[:0], 0.0
    residual = on_cells(tables)[: scene.rows].T - pulses(tables, delays).T @ amplitudes
    beams = [scene.beams_of(view, view.scaled(residual)) for view in scene.views]
    energy = sum(each.real**2 + each.imag**2 for own in beams for each in own)

    counts = _FAINT_PER_STRONG + _FAINT_PER_WEAK / (1 + fit.energies / (_WEAK_LEVELS * scene.level))
    over_delay = _near(abs(np.arange(cells) - fit.waves.delays[:, None]) / (_NEAR_SAMPLES * tables.sample))
    over_direction = _near(aperture.phase_distances(fit.waves.angles, aperture.grid) / _NEAR_PHASE)
    density = ((over_delay.T * counts / len(_POWERS)) @ over_direction).astype(np.float32)
    gains = [power / (power + scene.looks**0.5) for power in _POWERS]
    odds = [density * np.exp(np.minimum(gain * energy, 60)) * (1 - gain) ** scene.looks for gain in gains]
    # Beams within a sample and a main lobe of each other are rival places for the same wave.
    are_rivals = (aperture.phase_distances(aperture.grid, aperture.grid) < _RIVAL_PHASE).astype(np.float32)
    rivals = sum(odds) @ are_rivals
    total = 1 + rivals
    total[1:] += rivals[:-1]
    total[:-1] += rivals[1:]
    shares = sum(gain * each for gain, each in zip(gains, odds, strict=True)) / total

    result = np.zeros((cells, scene.rows), complex)
    for view, own in zip(scene.views, beams, strict=True):
        spatial = np.array([(shares * each) @ scene.beams.vectors[view.antennas].T.conj() for each in own])
        result[:, view.rows] = view.to_rows(spatial.swapaxes(0, 1)) / view.roots
    kept = np.flatnonzero(np.vecdot(shares**2, energy) > LEAST_AMPLITUDE)
    faint_error = np.sum(shares * (1 + gains[0] * energy / scene.looks * (1 - np.minimum(4 * shares, 1))))
    return kept.astype(float), result[kept], float(faint_error)
