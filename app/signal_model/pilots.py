"""Known symbols at known times and frequencies, and what was received on them.

A frame is a slot of one symbol and one port. An *element* is a place in the flattened [pilot symbols, subcarriers].
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.notices import listed
from app.numerics.delay.grid import DelayGrid
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.signal_model.doppler import KnownOffset
from app.signal_model.noise import NoiseModel
from app.signal_model.places import Places

Ports = tuple[int, ...]
"""Positions among a pattern's ports."""
Window = tuple[float, float]
"""Earliest and latest delay, in seconds."""


class SinglePort(NamedTuple):
    """What a frame's layout says of its one port, which so need not be detected."""

    grid: DelayGrid  # With the window in which the channel is expected.
    is_window_fixed: bool
    usual_width_s: float  # Of the layout's default window.
    widest_window_s: float  # To which a window that is not fixed may grow.
    port_shifts: int  # Ports that share these pilots differ by multiples of the range over this; 0 if none are known.
    is_outside_explained: bool = False  # All that lies outside the window is another port's.

    def with_window(self, window_s: Window) -> "SinglePort":
        grid = self.grid
        if window_s == grid.window_s:
            return self
        return self._replace(grid=DelayGrid(grid.subcarriers, grid.spacing_hz, grid.weights, window_s))


@dataclass(frozen=True)
class PilotPattern:
    """What the ports send, without the scrambling that they share.

    The scrambling changes from slot to slot and the covers do not, so whatever is built on a pattern can be cached.
    """

    covers: Complexes  # [ports, pilot symbols, subcarriers], about 1 in size; 0 where a port sends nothing known.
    subcarriers: Integers  # [subcarriers], signed and rising.
    spacing_hz: float
    times_s: Floats  # [pilot symbols]
    guard_s: float  # The delays that a symbol is made to bear.
    key: bytes  # Equal where all of the above is. A pattern with `single` has none.
    port_numbers: tuple[int, ...]  # These three are as the user numbers them, for messages.
    symbol_numbers: Integers
    places: Places
    foreign_symbols: tuple[int, ...] = ()  # Numbers of those that were left out, since they lack the reference.
    single: SinglePort | None = None

    @staticmethod
    def of_single_port(single: SinglePort, places: Places) -> "PilotPattern":
        """A frame's. Its reference has been divided out."""
        grid = single.grid
        return PilotPattern(
            covers=np.ones((1, 1, grid.pilots), complex),
            subcarriers=grid.subcarriers,
            spacing_hz=grid.spacing_hz,
            times_s=np.zeros(1),
            guard_s=single.usual_width_s,
            key=b"",
            port_numbers=(0,),
            symbol_numbers=np.zeros(1, np.int64),
            places=places,
            single=single,
        )

    def named(self, ports: Iterable[int]) -> str:
        """For a message."""
        numbers = [self.port_numbers[port] for port in ports]
        return f"{'ports' if len(numbers) > 1 else 'port'} {listed(numbers)}"

    def is_used_by(self, ports: Ports) -> Booleans:
        """[elements] where any of these ports sends."""
        return self.covers[list(ports)].any(axis=0).ravel()

    def times(self, gains: Floats | Booleans) -> "PilotPattern":
        """With a gain for each of [pilot symbols, subcarriers]. Where it is zero, nothing is known."""
        return replace(self, covers=self.covers * gains, key=hashlib.sha256(self.key + gains.tobytes()).digest())

    def without_symbols(self, numbers: tuple[int, ...]) -> "PilotPattern":
        if set(numbers) <= set(self.foreign_symbols):
            return self
        rest = self.times(~np.isin(self.symbol_numbers, numbers)[:, None])
        return replace(rest, foreign_symbols=tuple(sorted({*self.foreign_symbols, *numbers})))


class Coding(NamedTuple):
    """Between [..., pilots] samples and a radio's own coefficients, where those mix the subcarriers. It is unitary."""

    encode: Callable[[Complexes], Complexes]
    decode: Callable[[Complexes], Complexes]
    is_in_time: bool  # Whether the coefficients are taps, of which a large one is a path and no outlier.


class RawCoefficients(NamedTuple):
    """As the radio measured them, before anything was divided out. Only here does clipping show."""

    values: Complexes  # [antennas, coefficients]
    positions: Integers | None = None  # [elements] among those; None for all, in order.
    coding: Coding | None = None


class Pilots(NamedTuple):
    """values[row, element] = Σₚ covers[p, element] H[row, p, element] + noise, scaled to about one.

    The rows are the live antennas, unless `noise` has a whitening.
    """

    pattern: PilotPattern
    values: Complexes  # [rows, elements]
    noise: NoiseModel
    transmitters: tuple[int, ...]  # Numbered from 0, for each port that is asked for. Those come first in the pattern.
    is_live: Booleans  # [the user's antennas]
    raw: RawCoefficients
    antenna_gains: Floats | None = None  # [live antennas] from the channel to the values, by a calibration.
    expected: Complexes | None = None  # A robust fit to the values, which stands in where they have little weight.
    offsets: Mapping[int, KnownOffset] = {}  # By transmitter.
    allocated: Integers | None = None  # The subcarriers that hold the signal, if they are fewer than it says.
    groups: int = 1  # Precoding groups that lie side by side in the rows, as antenna x groups + group.

    @property
    def ports(self) -> Ports:
        """Those that are asked for."""
        return tuple(range(len(self.transmitters)))

    @property
    def imputed(self) -> Complexes:
        """The values for whoever cannot weight each row on its own. The noise must be balanced."""
        if self.expected is None or self.noise.is_even:
            return self.values
        return self.noise.imputed(self.values, self.expected)

    def divided(self, gains: Complexes) -> "Pilots":
        """With [1 or rows, subcarriers] gains taken out of the values, and so out of their noise."""
        gains = np.tile(gains, len(self.pattern.times_s))
        # In single precision, so that rows which differ only in phase keep equal weights, and share their work.
        powers = (abs(gains) ** 2).astype(np.float32)
        noise = self.noise._replace(weights=self.noise.weights * powers)
        return self._replace(values=self.values / gains, noise=noise)
