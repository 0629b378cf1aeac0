"""Pilots as rows that one set of paths can explain, whatever their ports and their change in time.

Other ports look like late paths, so the symbols on which a CDM group uses the same subcarriers make one *comb*, with a
row for each symbol and antenna. A frame is one comb.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.kernels.cache import remember
from app.numerics.types import Floats, Integers
from app.phy.cdm_groups import groups_of, usual_gap
from app.signal_model.pilots import PilotPattern, Pilots, Ports

_FEWEST_PILOTS = 6  # With fewer, the paths would absorb any fault.
_LEAST_KEPT = 0.25
_LOUDER, _LEVEL_SIGMAS = 1.5, 5.0  # Weighting a symbol that is less loud than this gains under 0.2 dB.


class PilotComb(NamedTuple):
    elements: Integers  # [symbols, pilots]
    amplitudes: Floats  # [symbols, pilots] of what is sent.
    grid: DelayGrid  # With a window of all the delays that these pilots tell apart.

    @property
    def symbols(self) -> int:
        return len(self.elements)

    def rows(self, values: np.ndarray) -> np.ndarray:
        """[symbols x antennas, pilots] of [antennas, elements]."""
        return values.take(self.elements, axis=1).swapaxes(0, 1).reshape(-1, self.grid.pilots)

    def by_antenna(self, rows: np.ndarray) -> np.ndarray:
        """[antennas, symbols, pilots] of those rows, as `values[:, elements]` has them."""
        return rows.reshape(self.symbols, -1, rows.shape[1]).swapaxes(0, 1)

    def can_be_fitted(self, pilots: Pilots) -> bool:
        """Not if some row is silent, or has lost most of its pilots."""
        is_kept = self.rows(np.broadcast_to(pilots.noise.weights > 0, pilots.values.shape))
        return bool(self.rows(pilots.values).any(axis=1).all() and is_kept.mean(axis=1).min() > _LEAST_KEPT)

    def loudest_rows(self, powers: Floats) -> Integers:
        """[antennas] the row of each one's loudest symbol, by [rows] powers."""
        by_symbol = powers.reshape(self.symbols, -1)
        antennas = by_symbol.shape[1]
        return by_symbol.argmax(axis=0) * antennas + np.arange(antennas)


def combs_of(pattern: PilotPattern, ports: Ports) -> list[PilotComb]:
    """Those with enough pilots to show a fault."""
    if pattern.single is None:
        return remember(("combs", pattern.key, ports), lambda: list(_combs_of_groups(pattern, ports)))
    grid = pattern.single.grid
    if grid.pilots < _FEWEST_PILOTS:
        return []
    earliest_s, latest_s = grid.window_s
    spare_s = max(grid.range_s - (latest_s - earliest_s), 0) / 2
    window_s = earliest_s - spare_s, latest_s + spare_s
    whole = DelayGrid.of(grid.subcarriers, grid.spacing_hz, grid.weights * grid.pilots, window_s)
    return [PilotComb(np.arange(grid.pilots)[None], np.ones((1, grid.pilots)), whole)]


def _combs_of_groups(pattern: PilotPattern, ports: Ports) -> Iterator[PilotComb]:
    for group in groups_of(pattern, ports):
        amplitudes = abs(pattern.covers[list(group.ports)]).max(axis=0)
        symbols_by_columns = defaultdict(list)
        for symbol, own in enumerate(amplitudes):
            for columns in _evenly_spaced(np.flatnonzero(own)):
                symbols_by_columns[tuple(columns)].append(symbol)
        for listed_columns, symbols in symbols_by_columns.items():
            if len(columns := np.array(listed_columns)) >= _FEWEST_PILOTS:
                subcarriers = pattern.subcarriers[columns]
                elements = np.array(symbols)[:, None] * len(pattern.subcarriers) + columns
                range_s = 1 / (float(np.diff(subcarriers).min()) * pattern.spacing_hz)
                window_s = -range_s / 4, 3 * range_s / 4
                grid = DelayGrid.of(subcarriers, pattern.spacing_hz, np.ones(len(columns)), window_s)
                yield PilotComb(elements, amplitudes.take(elements), grid)


def _evenly_spaced(columns: Integers) -> list[Integers]:
    """Pilots in pairs as two combs. Together they would give every path ambiguity lobes, and a slow search."""
    if len(columns) < 2 * _FEWEST_PILOTS:
        return [columns]
    least, usual = np.diff(columns).min(), usual_gap(columns)
    places = columns % (least + usual)
    if least == usual or len(set(places)) != 2:
        return [columns]
    return [columns[places == place] for place in np.unique(places)]


def usual_levels(levels: list[Floats]) -> Floats:
    """[antennas] the lower median of some combs' [symbols, antennas] noise variances."""
    ascending = np.sort(np.vstack(levels), axis=0)
    return ascending[(len(ascending) - 1) // 2]


def relative_levels(levels: Floats, usual: Floats, pilots: int) -> Floats:
    """[symbols, antennas] noise variances over the usual ones, or exactly one where chance explains the difference."""
    ratios = levels / usual
    return np.where(abs(np.log(ratios)) > np.log(_LOUDER) + _LEVEL_SIGMAS / np.sqrt(pilots), ratios, 1.0)
