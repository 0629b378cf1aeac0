"""An array's geometry in direction: all that depends on the positions and the window, and nothing on the frame.

A wave from the direction u = (cos E cos A, cos E sin A, sin E) reaches position r with the phase r · u, where r is in
radians: 2π / wavelength times metres. *Angles* are [waves, 1] azimuths, or [waves, 2] with the elevations.
"""

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from app.numerics.types import Booleans, Floats, Integers

SAME_PLACE = 0.01  # In radians, a 600th of a wavelength. No two antennas of one polarisation are so near.
GRID_STEP = 0.8  # Root-mean-square phase between neighbouring directions. A wave midway loses 0.7 dB on each axis.
MAIN_LOBE = 1.6  # The same phase, beyond which one wave is outside another's beam.
_FINE_STEPS = 720
_LEAST_STEP = 1.0  # Radians of phase for each radian of angle, so that a tiny array still gets some directions.


def directions(angles: Floats) -> Floats:
    """[1 + angles, waves, 3] each unit vector u, and its derivative by each angle."""
    azimuth, elevation = angles[:, 0], angles[:, 1] if angles.shape[1] > 1 else np.zeros(len(angles))
    x, y, level, z = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    vectors = np.array([[level * x, level * y, z], [-level * y, level * x, 0 * z], [-z * x, -z * y, level]])
    return vectors[: 1 + angles.shape[1]].swapaxes(1, 2)


def has_height(positions: Floats) -> bool:
    """Whether the array can measure elevation."""
    return bool(np.ptp(positions[:, 2]) > SAME_PLACE)


def polarisations(positions: Floats) -> Integers:
    """[antennas] 0 for the first antenna at each place, 1 for the second, and so on."""
    pairs = KDTree(positions).query_pairs(SAME_PLACE, output_type="ndarray")
    return np.bincount(pairs[:, 1], minlength=len(positions))


def _steps(speeds: Floats, first: float, last: float) -> Floats:
    """Angles about `GRID_STEP` apart in phase, which moves at these speeds on the midpoints of even steps."""
    travelled = np.append(0, np.cumsum(np.maximum(speeds, _LEAST_STEP)) * (last - first) / len(speeds))
    count = math.ceil(travelled[-1] / GRID_STEP)
    return np.interp(
        (np.arange(count) + 0.5) * travelled[-1] / count, travelled, np.linspace(first, last, len(travelled))
    )


def _midpoints(first: float, last: float, count: int) -> Floats:
    return first + (np.arange(count) + 0.5) * (last - first) / count


class Aperture:
    """For [antennas, 3] positions in radians, and a window of azimuths that is at most a full turn wide."""

    def __init__(self, positions: Floats, window: tuple[float, float]) -> None:
        self.positions, self.window = positions - positions.mean(axis=0), window
        self.polarisations = polarisations(positions)
        self.has_height = has_height(positions)
        self.axes = 2 if self.has_height else 1  # The angles of a wave.
        spread = self.positions.T @ self.positions / len(positions)
        extents, vectors = np.linalg.eigh(spread[: self.axes + 1, : self.axes + 1])
        self._root = np.pad(vectors * np.sqrt(abs(extents)), [(0, 2 - self.axes), (0, 0)])
        self.is_upright = bool(np.ptp(positions[:, :2], axis=0).max() <= SAME_PLACE)  # It knows no azimuth.
        is_flat = extents < (SAME_PLACE / 2) ** 2
        self.dof = min(self.axes, int(np.count_nonzero(~is_flat)))  # The angles that it can measure.
        self.normal = None  # Of the line or the plane in which a wave and its mirror image look alike.
        if is_flat.sum() == 1:
            self.normal = np.append(vectors[:, 0], 0)[:3] * np.sign(vectors[abs(vectors[:, 0]).argmax(), 0])
        self.grid = self._grid()

    @staticmethod
    def most_directions(positions: Floats, window: tuple[float, float]) -> int:
        """That its grid could have, without building it."""
        steps = max(math.sqrt(np.linalg.eigvalsh(np.cov(positions.T, bias=True))[-1]), _LEAST_STEP) / GRID_STEP
        return math.ceil(steps * (window[1] - window[0])) * (math.ceil(2 * steps) if has_height(positions) else 1)

    @property
    def is_round(self) -> bool:
        return self.window[1] - self.window[0] > 2 * math.pi - 1e-9

    def speeds(self, angles: Floats) -> Floats:
        """[waves, angles] root-mean-square phase for each radian of each angle."""
        derivatives = directions(angles)[1:] @ self._root
        return np.sqrt(np.vecdot(derivatives, derivatives)).T

    def _grid(self) -> Floats:
        azimuths = _midpoints(*self.window, _FINE_STEPS)
        elevations: Floats = np.zeros(1)
        if self.has_height:
            mesh = np.stack(np.meshgrid(azimuths[::20], _midpoints(-np.pi / 2, np.pi / 2, _FINE_STEPS // 2)), axis=2)
            elevations = _steps(
                self.speeds(mesh.reshape(-1, 2))[:, 1].reshape(len(mesh), -1).max(1), -np.pi / 2, np.pi / 2
            )
        rows = []
        for elevation in elevations:
            own = _steps(self.speeds(np.column_stack([azimuths, 0 * azimuths + elevation]))[:, 0], *self.window)
            rows.append(np.column_stack([own, 0 * own + elevation])[:, : self.axes])
        grid = np.concatenate(rows)
        return grid[~self.is_behind(grid)]

    def angles_of(self, vectors: Floats) -> Floats:
        """For [waves, 3] unit vectors, with the azimuths in the turn that starts at the window."""
        azimuths = self.window[0] + (np.arctan2(vectors[:, 1], vectors[:, 0]) - self.window[0]) % (2 * np.pi)
        return np.column_stack([azimuths, np.arcsin(vectors[:, 2].clip(-1, 1))])[:, : self.axes]

    def into_window(self, angles: Floats) -> Floats:
        if self.is_round:
            return self.angles_of(directions(angles)[0])
        return angles.clip([self.window[0], -np.pi / 2][: self.axes], [self.window[1], np.pi / 2][: self.axes])

    def mirrored(self, angles: Floats) -> tuple[Floats, Booleans]:
        """Each wave's mirror image, and whether that lies in the window."""
        if self.normal is None:
            return angles, np.zeros(len(angles), bool)
        vectors = directions(angles)[0]
        images = self.angles_of(vectors - 2 * np.outer(vectors @ self.normal, self.normal))
        return images, images[:, 0] <= self.window[1]

    def is_behind(self, angles: Floats) -> Booleans:
        """[waves] those whose mirror image is reported in their place."""
        return self.mirrored(angles)[1] & (
            directions(angles)[0] @ (np.zeros(3) if self.normal is None else self.normal) < 0
        )

    def phase_distances(self, first: Floats, second: Floats) -> Floats:
        """[first, second] root-mean-square phase between waves."""
        return cdist(directions(first)[0] @ self._root, directions(second)[0] @ self._root)


class Beams:
    """An aperture with the conjugate steering vectors of its grid, in single precision."""

    def __init__(self, aperture: Aperture) -> None:
        self.aperture, grid = aperture, aperture.grid
        phases = (aperture.positions @ directions(grid)[0].T).astype(np.float32)
        self.vectors = np.empty(phases.shape, np.complex64)  # [antennas, directions]
        self.vectors.real, self.vectors.imag = np.cos(phases), -np.sin(phases)
