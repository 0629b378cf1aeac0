"""Other directions in the window that the array cannot tell from those that were found."""

from typing import NamedTuple

import numpy as np

from app.numerics.angles.aperture import MAIN_LOBE, directions
from app.numerics.angles.scene import Scene
from app.numerics.types import Complexes, Floats

_SURE_ENERGY = 9.0  # A twin that explains so much less is preferred by noise in under 2 % of frames.
_ALIKE = 0.005  # Of the power. Phase errors of 4° on the antennas could make up for so small a difference.
_HIGH_LOBE = 0.3  # Of the power. No wave that stands out of the noise is mistaken for a lower one.
_APART = 0.01  # In radians. A wave nearer its own mirror image is as good as on the mirror.


class Twin(NamedTuple):
    wave: int
    angles: Floats
    is_mirror: bool  # Or else a grating lobe.


def twins(scene: Scene, angles: Floats, steering: Complexes, energies: Floats) -> list[Twin]:
    """The strongest wave's mirror image and the strongest's grating lobe, of those waves that have any."""
    aperture, view, found = scene.aperture, scene.views[0], []
    images, is_inside = aperture.mirrored(angles)
    is_inside &= np.linalg.norm(directions(images)[0] - directions(angles)[0], axis=1) > _APART
    if is_inside.any():
        wave = int(np.argmax(energies * is_inside))
        found.append(Twin(wave, images[wave], True))
    seen = [(steering / np.linalg.norm(steering, axis=1, keepdims=True))[:, None]]
    lobes = abs(scene.beams_of(view, seen[0])[0]) ** 2 * (aperture.phase_distances(angles, aperture.grid) > MAIN_LOBE)
    if len(doubtful := np.flatnonzero(lobes.max(axis=1) > _HIGH_LOBE)):
        others, heights = scene.sharpened([seen[0][doubtful]], aperture.grid[lobes[doubtful].argmax(axis=1)])
        is_twin = energies[doubtful] * (1 - heights) < _SURE_ENERGY + _ALIKE * energies[doubtful]
        is_twin &= aperture.phase_distances(angles[doubtful], others).diagonal() > MAIN_LOBE
        if is_twin.any():
            best = int(np.argmax(energies[doubtful] * is_twin))
            found.append(Twin(int(doubtful[best]), others[best], False))
    return found
