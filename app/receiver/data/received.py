"""A slot's grid as the data's receiver sees it: on the live antennas and the allocation, in the pilots' units."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.impairments.protocol import GainImpairment, Impairment
from app.numerics.overflow import OVERFLOW_GAP
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.receiver.data.covariance import estimate_interference, is_coherent
from app.receiver.data.grid import DataGrid
from app.signal_model.channel import ChannelModel
from app.signal_model.interference import Interference
from app.signal_model.pilots import Pilots

Channels = Mapping[int, ChannelModel]
"""By port, on the antennas, without the gains."""

_LOUDER, _LEVEL_SIGMAS = 1.3, 4.5


class Received(NamedTuple):
    """values = gains Σₚ H[p] sent[p] + noise, where data of unit power is sent as 1 / amplitude."""

    values: Complexes  # [antennas, symbols, subcarriers]; zero where nothing was measured.
    is_measured: Booleans  # The same shape.
    gains: Complexes  # [antennas, subcarriers] of the calibration and the impairments.
    calibration: Complexes  # Likewise, of the first alone.
    columns: Integers  # [subcarriers] of the user's grid.
    pilots: Complexes  # [the pattern's ports, symbols, subcarriers] as sent.
    is_data: Booleans  # [symbols, subcarriers]
    is_empty: Booleans  # [symbols, subcarriers] of the pilot symbols, where our own ports send nothing.
    amplitude: float

    @staticmethod
    def of(grid: DataGrid, pilots: Pilots, impairments: Sequence[Impairment], subcarriers: Integers) -> "Received":
        reference, pattern = grid.signal.reference, pilots.pattern
        columns = reference.subcarriers.searchsorted(subcarriers)
        gains = np.ones((np.count_nonzero(pilots.is_live), len(columns)), complex)
        if grid.calibration is not None:
            gains *= grid.calibration[pilots.is_live][:, columns]
        calibration = gains.copy()
        for impairment in impairments:
            if isinstance(impairment, GainImpairment):
                gains *= impairment.gains(subcarriers, reference.spacing_hz)
        values = grid.values[pilots.is_live].take(columns, axis=2).astype(complex)
        with np.errstate(all="ignore"):
            is_measured = (abs(values) < OVERFLOW_GAP * grid.scale) & (gains != 0)[:, None]
        if grid.is_lost is not None:
            is_measured &= ~grid.is_lost[..., columns]
        scrambling = grid.signal.descrambling.conj().reshape(pattern.covers.shape[1:])
        sent = np.zeros((len(pattern.covers), *values.shape[1:]), complex)
        sent[:, pattern.symbol_numbers] = (pattern.covers * scrambling)[..., columns]
        is_data, is_empty = reference.is_data[:, columns], np.zeros(values.shape[1:], bool)
        is_empty[pattern.symbol_numbers] = ~reference.values[..., columns].any(axis=0)
        is_empty &= ~is_data & (np.count_nonzero(sent, axis=(0, 2)) > 0)[:, None] & values.any(axis=0)
        if reference.parts is not None:
            is_empty &= reference.parts[:, columns] >= 0
        values[~is_measured] = 0
        values *= 1 / grid.scale
        return Received(
            values, is_measured, gains, calibration, columns, sent, is_data, is_empty, grid.signal.amplitude
        )

    @property
    def is_pilot(self) -> Booleans:
        return np.asarray(self.pilots.any(axis=0))

    def channel(self, channels: Channels, symbols: Integers) -> Complexes:
        """[antennas, ports, symbols, subcarriers] with the gains, for the ports in their order."""
        return np.stack([each.at(symbols) for each in channels.values()], axis=1) * self.gains[:, None, None]

    def residual(self, channels: Channels, sent: Complexes, symbols: Integers) -> Complexes:
        """[antennas, symbols, subcarriers], for what those ports sent on all symbols."""
        explained = np.einsum("apsn,psn->asn", self.channel(channels, symbols), sent[:, symbols])
        return (self.values[:, symbols] - explained) * self.is_measured[:, symbols]

    def interference(self, channels: Channels, white: Floats, is_suspect: bool, with_empty: bool) -> Interference:
        """On the pilots; or `with_empty` on the data, for which a neighbour's pilots and its gaps average out.

        Args:
            white: [antennas] the variance of the noise, if it is white.
            is_suspect: Whether it is known not to be.
        """
        symbols = np.flatnonzero(self.is_pilot.any(axis=1))
        residual = self.residual(channels, self.pilots[list(channels)], symbols)
        is_whole = self.is_measured[:, symbols].all(axis=0)
        is_pilot, is_empty = self.is_pilot[symbols] & is_whole, self.is_empty[symbols] & is_whole & with_empty
        if not is_suspect:
            is_suspect = is_coherent(residual[:, is_pilot][:, None])
        if not is_suspect and is_empty.any():
            on_empty = residual[:, is_empty]
            most = max(
                _LOUDER,
                1 + _LEVEL_SIGMAS / np.sqrt(on_empty.size) + _LEVEL_SIGMAS / np.sqrt(len(white) * is_pilot.sum() + 1),
            )
            is_suspect = np.mean(abs(on_empty) ** 2) > most * white.mean() or is_coherent(on_empty[:, None])
        return estimate_interference(residual, is_pilot | is_empty, white) if is_suspect else Interference.white(white)
