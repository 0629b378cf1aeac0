"""Ports that one estimate can serve: they have one transmitter, and one pattern of pilots up to a shift."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.kernels.cache import remember
from app.numerics.types import Complexes, Floats, Integers
from app.phy.cdm_groups import Instants, groups_of
from app.signal_model.pilots import PilotPattern, Ports, Window


class Family(NamedTuple):
    """Its pilots are the subcarriers on which its first port ever sends."""

    ports: Ports
    transmitter: int
    grid: DelayGrid  # Weighted by the energy that is sent.
    shifts: Integers  # [ports] from the grid's subcarriers to each port's own.
    elements: Integers  # [ports, pilot symbols, pilots]
    sent: Complexes  # [ports, pilot symbols, pilots]
    energies: Floats  # |sent|²
    instants: tuple[Instants, ...]  # For each port, as in `CdmGroup`.
    key: object  # Equal for equal families.

    @staticmethod
    def of_frame(grid: DelayGrid) -> "Family":
        """One port on one symbol, with its reference divided out. The grid's weights must be equal."""
        ones, elements = np.ones((1, 1, grid.pilots)), np.arange(grid.pilots)[None, None]
        return Family((0,), 0, grid, np.zeros(1, np.int64), elements, ones + 0j, ones, (((0,),),), grid.key)

    def matched(self, values: Complexes) -> Complexes:
        """[antennas, ports, pilot symbols, pilots] conj(sent) x [antennas, elements] values."""
        return values.take(self.elements, axis=1) * self.sent.conj()

    def delayed(self, delays_s: Floats) -> "Family":
        """As if each of the [pilot symbols] had been sent that much later."""
        hz = (self.grid.subcarriers + self.shifts[:, None, None]) * self.grid.spacing_hz
        return self._replace(sent=self.sent * np.exp(-2j * np.pi * hz * delays_s[:, None]))

    def take_out(self, values: Complexes, channel: Complexes) -> None:
        """Subtract from [antennas, elements] values what comes through a channel shaped as `matched`."""
        for elements, part in zip(self.elements, (channel * self.sent).swapaxes(0, 1), strict=True):
            values[:, elements] -= part


def families_of(
    pattern: PilotPattern, transmitters: Mapping[int, int], windows_s: Mapping[int, Window]
) -> list[Family]:
    """From the transmitter and the window of each port. A transmitter's ports have one window."""
    key = ("families", pattern.key, tuple(transmitters.items()), tuple(windows_s.items()))

    def build() -> list[Family]:
        instants = {port: group.instants for group in groups_of(pattern, tuple(transmitters)) for port in group.ports}
        alike = defaultdict(list)
        for port, transmitter in transmitters.items():
            alike[transmitter, np.diff(pattern.subcarriers[pattern.covers[port].any(axis=0)]).tobytes()].append(port)
        families = []
        for (transmitter, _), ports in alike.items():
            columns = np.array([np.flatnonzero(pattern.covers[port].any(axis=0)) for port in ports])
            sent = np.take_along_axis(pattern.covers[ports], columns[:, None], axis=2)
            energies, subcarriers = abs(sent) ** 2, pattern.subcarriers[columns]
            weights = np.mean(energies.sum(axis=1) / energies.sum(axis=(1, 2))[:, None], axis=0)
            weights = np.maximum((weights / weights.max()).round(4), weights / weights.max() / 2)
            family = Family(
                ports=tuple(ports),
                transmitter=transmitter,
                grid=DelayGrid.of(subcarriers[0].copy(), pattern.spacing_hz, weights, windows_s[ports[0]]),
                shifts=subcarriers[:, 0] - subcarriers[0, 0],
                elements=np.arange(len(pattern.times_s))[:, None] * len(pattern.subcarriers) + columns[:, None],
                sent=sent,
                energies=energies,
                instants=tuple(instants[port] for port in ports),
                key=(key, ports[0]),
            )
            families.append(family)
        return families

    return remember(key, build)
