"""Pilots at listed frequencies, as a network analyser measures them."""

from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from app.errors import RequestError
from app.numerics.types import Floats, Integers
from app.phy.layouts.base import Comb, Layout
from app.signal_model.places import Places
from app.wire.fields import RealVector
from app.wire.model import FieldError

_EXACT = 1e-7  # Of a step. It turns the phase of the latest delay by under a microradian.
_MOST_DIVISIONS = 12  # Of the narrowest gap, in the search for a step that all gaps are multiples of.
_STEPS_TO_A_GAP = 256  # For uneven frequencies: the latest delay's phase is then within 0.7°, before it is corrected.
_MOST_STEPS = 1 << 18  # The default limit on a layout's span.
_HIGHEST_HZ, _NARROWEST_HZ = 1e15, 1e-6


class Lattice(NamedTuple):
    """frequencies_hz = carrier_hz + subcarriers * spacing_hz, exactly or to the nearest step."""

    carrier_hz: float
    spacing_hz: float
    subcarriers: Integers
    is_exact: bool


def lattice_of(frequencies_hz: Floats) -> Lattice:
    """The carrier is 0 Hz if that lies in the band, and otherwise the frequency that is nearest the band's middle."""
    lowest_hz, highest_hz = frequencies_hz.min(), frequencies_hz.max()
    middle = abs(frequencies_hz - (lowest_hz + highest_hz) / 2).argmin()
    carrier_hz = 0.0 if lowest_hz <= 0 <= highest_hz else float(frequencies_hz[middle])
    offsets_hz, width_hz = frequencies_hz - carrier_hz, highest_hz - lowest_hz
    gaps_hz = np.diff(np.sort(offsets_hz))
    rounding_hz = 4 * np.spacing(max(-lowest_hz, highest_hz))
    for divisions in range(1, _MOST_DIVISIONS + 1):
        if (steps := round(divisions * width_hz / gaps_hz.min())) > _MOST_STEPS:
            break
        spacing_hz = width_hz / steps
        subcarriers = np.rint(offsets_hz / spacing_hz)
        if abs(offsets_hz - subcarriers * spacing_hz).max() <= _EXACT * spacing_hz + rounding_hz:
            return Lattice(carrier_hz, float(spacing_hz), subcarriers.astype(np.int64), True)
    spacing_hz = max(min(np.median(gaps_hz) / _STEPS_TO_A_GAP, gaps_hz.min() / 2), width_hz / (_MOST_STEPS - 1))
    return Lattice(carrier_hz, float(spacing_hz), np.rint(offsets_hz / spacing_hz).astype(np.int64), False)


class FrequencyLayout(Layout):
    """Pilots at any frequencies, evenly spaced or not. Their subcarriers are their places in the list, from 0."""

    type: Literal["frequencies"]
    frequencies_hz: RealVector
    """Distinct, in the order of the pilots: on the air, or counted from a carrier inside the band."""

    example: ClassVar = {"frequencies_hz": [3.4e9 + 5e6 * step for step in range(16)]}

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        rising_hz = np.sort(self.frequencies_hz)
        if len(rising_hz) < 2 or abs(rising_hz).max() > _HIGHEST_HZ:
            raise FieldError("frequencies_hz", f"should list at least 2 frequencies, within ±{_HIGHEST_HZ:g} Hz")
        if (is_repeat := np.diff(rising_hz) < _NARROWEST_HZ).any():
            raise FieldError(
                "frequencies_hz", f"must be distinct, but {rising_hz[is_repeat.argmax()]:.12g} is repeated"
            )
        if (is_crowded := np.diff(np.sort(self.lattice.subcarriers)) == 0).any():
            raise FieldError(
                "frequencies_hz",
                f"has points near {rising_hz[np.flatnonzero(is_crowded)[-1]]:.4g} Hz that lie closer than "
                f"{self.lattice.spacing_hz:.3g} Hz, which is too close for so wide a sweep. Leave those out",
            )
        return self

    @cached_property
    def lattice(self) -> Lattice:
        return lattice_of(self.frequencies_hz)

    @property
    def carrier_hz(self) -> float:
        return self.lattice.carrier_hz

    @property
    def is_on_subcarriers(self) -> bool:
        return self.lattice.is_exact

    @property
    def pilot_count(self) -> int:
        return len(self.frequencies_hz)

    def comb(self, count: int) -> Comb:
        return Comb(self.lattice.subcarriers, self.lattice.spacing_hz, allocated=np.arange(self.pilot_count))

    def offsets_hz(self, subcarriers: Integers, spacing_hz: float) -> Floats:
        return self.frequencies_hz[self.indices(subcarriers)] - self.carrier_hz

    def signed(self, indices: Integers, field: str) -> Integers:
        if (is_wrong := (indices < 0) | (indices >= self.pilot_count)).any():
            places = f"places in frequencies_hz, from 0 to {self.pilot_count - 1}"
            raise RequestError(field, f"{field} holds {indices[is_wrong][0]}, but with this layout it lists {places}.")
        return self.lattice.subcarriers[indices]

    def indices(self, subcarriers: Integers) -> Integers:
        order = self.lattice.subcarriers.argsort()
        return order[np.searchsorted(self.lattice.subcarriers, subcarriers, sorter=order)]

    def places(self, subcarriers: Integers) -> Places:
        indices = self.indices(subcarriers)
        return Places(indices, self.frequencies_hz[indices])
