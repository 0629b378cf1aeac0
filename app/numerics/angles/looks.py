"""How a frame's rows stand to the array.

A *look* is a set of rows on which each wave has one gain. A frame has one look, or one for each polarisation. Each
port of a slot has its own, and so has each earlier frame of a tracked stream.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.angles.aperture import Aperture, Beams, directions
from app.numerics.types import Booleans, Complexes, Floats, Integers


class Look(NamedTuple):
    rows: Integers
    antennas: Integers  # Of the array.
    gains: np.ndarray  # [antennas] from each to its row, or [rows, antennas] where the rows are mixtures.


class Looks(NamedTuple):
    beams: Beams
    each: tuple[Look, ...]

    @property
    def aperture(self) -> Aperture:
        return self.beams.aperture

    @staticmethod
    def of(beams: Beams, is_live: Booleans, gains: Floats | None = None) -> "Looks":
        """With a row for each live antenna, which has these [rows] gains."""
        antennas = np.flatnonzero(is_live)
        kinds, gains = beams.aperture.polarisations[antennas], np.ones(len(antennas)) if gains is None else gains
        rows = (np.flatnonzero(kinds == kind) for kind in np.unique(kinds))
        return Looks(beams, tuple(Look(own, antennas[own], gains[own]) for own in rows))

    @property
    def labels(self) -> Floats:
        """[rows, 3] each row's look, antenna and gain, for a stream to remember. A mixture's gain is 0."""
        labels = np.zeros((sum(len(look.rows) for look in self.each), 3))
        for index, look in enumerate(self.each):
            if look.gains.ndim == 1:
                labels[look.rows] = np.column_stack([0 * look.rows + index, look.antennas, look.gains])
        return labels

    def whitened(self, whitening: Complexes) -> "Looks | None":
        """With [mixtures, rows] for rows. None where they would mix polarisations, whose gains are unknown."""
        look, *others = self.each
        mixtures = Look(np.arange(len(whitening)), look.antennas, whitening[:, look.rows] * look.gains)
        return None if others else self._replace(each=(mixtures,))

    def for_ports(self, ports: int) -> "Looks":
        """With a row for each port in the place of each row."""
        each = (look._replace(rows=look.rows * ports + port) for look in self.each for port in range(ports))
        return self._replace(each=tuple(each))


class View(NamedTuple):
    """Looks that see every wave alike, once their rows are scaled to unit noise."""

    rows: Integers  # [looks, rows of one]
    roots: Floats  # The same shape: √(pilots / noise variance).
    antennas: Integers
    positions: Floats  # [antennas, 3]
    weights: np.ndarray  # As `Look.gains`, for the scaled rows; of unit norm.

    def scaled(self, values: Complexes) -> Complexes:
        """[..., looks, rows of one] in unit noise, from [..., rows]."""
        return values[..., self.rows] * self.roots

    def to_rows(self, values: Complexes) -> Complexes:
        """From [..., antennas]."""
        return values * self.weights if self.weights.ndim == 1 else values @ self.weights.T

    def to_antennas(self, values: Complexes) -> Complexes:
        """The adjoint of `to_rows`."""
        return values * self.weights if self.weights.ndim == 1 else values @ self.weights.conj()

    def steering(self, angles: Floats, with_derivatives: bool = False) -> Complexes:
        """[waves, rows of one]; or [1 + angles, waves, rows of one], with the derivative by each angle."""
        phases = directions(angles)[: None if with_derivatives else 1] @ self.positions.T
        vectors = 1j * phases
        vectors[1:] *= np.exp(vectors[0], out=vectors[0])
        return self.to_rows(vectors if with_derivatives else vectors[0])


def views_of(looks: Looks, precision: Floats) -> list[View]:
    """For [rows] pilots / noise variance."""
    alike: dict[tuple[bytes, bytes], tuple[Look, np.ndarray, list[Integers]]] = {}
    for look in looks.each:
        weights = (look.gains.T * np.sqrt(precision[look.rows])).T
        weights = weights / np.linalg.norm(weights)
        key = look.antennas.tobytes(), weights.round(6).tobytes()
        alike.setdefault(key, (look, weights, []))[2].append(look.rows)
    positions = looks.aperture.positions
    return [
        View(np.array(rows), np.sqrt(precision[np.array(rows)]), look.antennas, positions[look.antennas], weights)
        for look, weights, rows in alike.values()
    ]
