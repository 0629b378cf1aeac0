"""What a reply says of a slot's data, on the whole grid."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Complexes, Floats
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.receiver.data.candidate import Score, score_candidate
from app.receiver.data.grid import DataGrid, Equalised
from app.receiver.data.reading import DataReading
from app.receiver.data.received import Channels

_LEAST_ERROR = 1e-30  # So that exact data has a finite EVM.


class DataResults(NamedTuple):
    """Sums, so that those of a slot's parts can be added up."""

    equalised: Equalised | None
    error_sums: Floats  # [2, ports] of the error power against the points, and the number of those.
    covariance_sums: Complexes | None  # [blocks, live antennas, live antennas] over the elements of each block.
    covariance_counts: Floats  # [blocks]
    score: Score

    @staticmethod
    def nothing(grid: DataGrid, antennas: int) -> "DataResults":
        ports, blocks = len(grid.signal.ports), -(-grid.values.shape[2] // BLOCK_SUBCARRIERS)
        equalised = Equalised.nothing(grid.signal) if grid.is_read else None
        covariance = np.zeros((blocks, antennas, antennas), complex) if grid.wants_covariance else None
        return DataResults(equalised, np.zeros((2, ports)), covariance, np.zeros(blocks), Score.nothing(ports))

    @staticmethod
    def of(reading: DataReading, seen: Channels) -> "DataResults":
        """`seen` are the asked ports' channels, as the reply has them."""
        grid = reading.grid
        results = DataResults.nothing(grid._replace(is_read=False), len(reading.noise_variance))
        for port, decisions in reading.decisions.items():
            results.error_sums[:, port] = decisions.error_powers.sum(), decisions.is_data.sum()
        if results.covariance_sums is not None:
            received = reading.received
            blocks = received.columns // BLOCK_SUBCARRIERS
            is_counted = received.is_data if received.is_data.any() else received.is_pilot
            for own in {id(each): each for each in reading.on_data.values()}.values():
                counts = is_counted[[symbol for symbol, each in reading.on_data.items() if each is own]].sum(axis=0)
                shares = np.zeros((len(results.covariance_counts), len(own.levels)))
                np.add.at(shares, (blocks, own.cells_of(len(blocks))), counts)
                results.covariance_sums[:] += np.tensordot(shares, own.matrices(), 1)
                results.covariance_counts[:] += shares.sum(axis=1)
        score = results.score
        if grid.candidate is not None and reading.asked:
            sending = {port: seen[port] for port in reading.asked}
            score = score_candidate(
                grid.candidate, grid.wanted_symbols, sending, reading.received, reading.sending, reading.on_data
            )
        return results._replace(equalised=reading.equalised, score=score)

    def plus(self, other: "DataResults") -> "DataResults":
        equalised, covariance = self.equalised, self.covariance_sums
        if equalised is not None and other.equalised is not None:
            is_own = np.isfinite(equalised.data)
            data = np.where(is_own, equalised.data, other.equalised.data)
            equalised = Equalised(
                data, equalised.error_variance + other.equalised.error_variance, equalised.unexplained
            )
        if covariance is not None and other.covariance_sums is not None:
            covariance = covariance + other.covariance_sums
        counts = self.covariance_counts + other.covariance_counts
        return DataResults(
            equalised, self.error_sums + other.error_sums, covariance, counts, self.score.plus(other.score)
        )

    @property
    def evm_db(self) -> Floats:
        """[ports]"""
        with np.errstate(all="ignore"):
            return 10 * np.log10(self.error_sums[0] / self.error_sums[1] + _LEAST_ERROR)

    @property
    def sinr_db(self) -> Floats | None:
        """[ports, blocks] minus the dB of each block's mean error variance."""
        if self.equalised is None:
            return None
        is_data = np.isfinite(self.equalised.data)
        starts = np.arange(0, is_data.shape[2], BLOCK_SUBCARRIERS)
        sums, counts = (
            np.add.reduceat(each.sum(axis=1), starts, axis=1)
            for each in (self.equalised.error_variance * is_data, is_data)
        )
        with np.errstate(all="ignore"):
            return -10 * np.log10(sums / counts + _LEAST_ERROR)
