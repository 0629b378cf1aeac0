"""What every layout provides."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from app.numerics.types import Complexes, Floats, Integers
from app.signal_model.places import Places
from app.wire.model import WireModel


@dataclass(frozen=True)
class Comb:
    """Where a layout samples the channel."""

    subcarriers: Integers  # [pilots], signed, in the order of `Layout.to_subcarriers`.
    spacing_hz: float
    band: tuple[int, int] | None = None  # First and last subcarrier of the default output, if not the pilots' own.
    window_s: tuple[float, float] | None = None  # The default delay window, if not [-R/8, 7R/8].
    allocated: Integers | None = None  # The default output, where it is not all of `band`.
    widest_window_s: float | None = None  # To which the default one may grow, if not R.
    port_shifts: int = 0  # Ports that share these pilots differ by multiples of R / this in delay; 0 if none are known.


class Layout(WireModel):
    """How a frame's coefficients lie in frequency."""

    type: str

    example: ClassVar[dict[str, object]]
    """Working parameters, without `type`."""

    @property
    def is_transformed(self) -> bool:
        """Whether each subcarrier mixes several coefficients, so that none may be missing."""
        return False

    @property
    def is_in_time(self) -> bool:
        """Whether the coefficients are taps, of which a large one is a path and no outlier."""
        return False

    @property
    def is_on_subcarriers(self) -> bool:
        """False where each pilot lies only near its subcarrier. `offsets_hz` then says where."""
        return True

    @property
    def carrier_hz(self) -> float:
        """The frequency of subcarrier 0, where the layout knows it."""
        return 0.0

    @property
    def pilot_count(self) -> int | None:
        """The number of coefficients for each antenna, where the layout fixes it."""
        return None

    @abstractmethod
    def comb(self, count: int) -> Comb:
        """The subcarriers of `count` coefficients. Raises RequestError if the layout cannot hold that many."""

    def pilots_among(self, coefficients: Complexes) -> Integers | None:
        """Where [antennas, coefficients] may hold more than the pilots, and do: [pilots] their places."""
        return None

    def default_reference(self, count: int) -> Complexes:
        """[pilots] what was sent, unless the request says."""
        return np.ones(count, complex)

    def to_subcarriers(self, coefficients: Complexes) -> Complexes:
        """[..., pilots] coefficients as values on the comb's subcarriers, by a unitary map."""
        return coefficients

    def from_subcarriers(self, values: Complexes) -> Complexes:
        """The inverse of `to_subcarriers`."""
        return values

    def offsets_hz(self, subcarriers: Integers, spacing_hz: float) -> Floats:
        """Of signed subcarriers, from the carrier."""
        return subcarriers * spacing_hz

    def signed(self, indices: Integers, field: str) -> Integers:
        """Subcarriers, from indices as the user numbers them."""
        return indices

    def indices(self, subcarriers: Integers) -> Integers:
        """The inverse of `signed`."""
        return subcarriers

    def places(self, subcarriers: Integers) -> Places:
        return Places(self.indices(subcarriers))

    @cached_property
    def cache_key(self) -> Hashable:
        values = (getattr(self, name) for name in type(self).model_fields)
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)


def first_repeat(values: Integers) -> int | None:
    ascending = np.sort(values)
    repeats = ascending[1:][ascending[1:] == ascending[:-1]]
    return int(repeats[0]) if len(repeats) else None
