"""Noise and interference on a slot's grid: a covariance over the antennas that follows the band."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Complexes, Floats, Integers


class Interference(NamedTuple):
    """R = U diag(levels) Uᴴ in each *cell*, a run of adjacent subcarriers. White noise has one cell, and U = I."""

    levels: Floats  # [cells, antennas]
    directions: Complexes | None = None  # U, [cells, antennas, antennas].
    cell_subcarriers: int = 1

    @staticmethod
    def white(variance: Floats) -> "Interference":
        return Interference(variance[None])

    def cells_of(self, count: int) -> Integers:
        """[count] the cell of each of so many subcarriers."""
        return np.minimum(np.arange(count) // self.cell_subcarriers, len(self.levels) - 1)

    def levels_on(self, count: int) -> Floats:
        """[antennas, count]"""
        return self.levels[self.cells_of(count)].T

    def rotated(self, values: Complexes, is_back: bool = False) -> Complexes:
        """Uᴴ times [antennas, ..., subcarriers] values, whose noise is then independent; or U, to go back."""
        if self.directions is None:
            return values
        cells, count = len(self.levels), values.shape[-1]
        padded = np.zeros((*values.shape[:-1], cells * self.cell_subcarriers), complex)
        padded[..., :count] = values
        by_cell = np.moveaxis(padded.reshape(*values.shape[:-1], cells, -1), -2, 0)
        matrices = self.directions if is_back else self.directions.conj().swapaxes(1, 2)
        turned = (matrices @ by_cell.reshape(cells, len(values), -1)).reshape(by_cell.shape)
        return np.moveaxis(turned, 0, -2).reshape(padded.shape)[..., :count]

    def weighted(self, values: Complexes) -> Complexes:
        """R⁻¹ times [antennas, symbols, subcarriers] values."""
        return self.rotated(self.rotated(values) / self.levels_on(values.shape[-1])[:, None], is_back=True)

    def matrices(self, exponent: int = 1) -> Complexes:
        """[cells, antennas, antennas] a power of R."""
        directions = np.eye(self.levels.shape[1], dtype=complex) if self.directions is None else self.directions
        scaled = directions * self.levels[:, None] ** exponent
        return np.asarray(scaled @ directions.conj().swapaxes(-1, -2), complex)
