"""Pilots on Walsh-Hadamard codes, as in CDMA: Proposition 5 of the paper."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft

from app.errors import RequestError
from app.numerics.types import Complexes, Integers
from app.numerics.walsh import Ordering, hadamard_codes, walsh_hadamard
from app.phy.layouts.base import Comb, Layout
from app.wire.fields import Hertz, IntegerVector, Named, Whole
from app.wire.model import FieldError

_RULE = "In Hadamard order, n pilots sit on codes n..2n-1 or 0..n-1, with n a power of two"


def _is_power_of_two(number: int) -> bool:
    return number > 0 and not number & (number - 1)


class WalshLayout(Layout):
    """Codes n..2n-1 span the DFT bins at odd multiples of size / 2n, and codes 0..n-1 the multiples of size / n.

    Those codes repeat every 2n or n chips, so transforms of that length do the whole map.
    """

    size: Annotated[int, Field(strict=True, ge=2, le=1 << 24), Whole]
    """Chips in a frame, a power of two."""
    chip_rate_hz: Hertz
    codes: IntegerVector | None = None
    """The code of each pilot. In Hadamard order, n..2n-1 (the default) or 0..n-1, in any sequence."""
    ordering: Annotated[Ordering, Named] = "hadamard"
    """How `codes` are numbered."""

    @model_validator(mode="after")
    def _check_codes(self) -> Self:
        if not _is_power_of_two(self.size):
            raise FieldError("size", f"is {self.size}, but should be a power of two")
        if self.codes is None:
            if self.ordering != "hadamard":
                raise FieldError("codes", f"is required with ordering '{self.ordering}', to say which pilot is which")
            return self
        count = len(self.codes)
        if not _is_power_of_two(count) or self.codes.min() < 0 or self.codes.max() >= self.size:
            raise FieldError("codes", f"should be a power of two of the codes 0..{self.size - 1}. {_RULE}")
        codes = np.sort(self.pilot_codes(count))
        if codes[0] not in (0, count) or (np.diff(codes) != 1).any():
            raise FieldError("codes", f"span no set of subcarriers. {_RULE}")
        return self

    @property
    def is_transformed(self) -> bool:
        return True

    @property
    def pilot_count(self) -> int | None:
        return None if self.codes is None else len(self.codes)

    def pilot_codes(self, count: int) -> Integers:
        """[pilots] each pilot's code, in Hadamard numbering."""
        if self.codes is not None:
            return hadamard_codes(self.codes, self.size, self.ordering)
        if not _is_power_of_two(count) or count > self.size:
            raise RequestError("pilots", f"pilots has {count} on each antenna, for {self.size} codes. {_RULE}.")
        return np.arange(count) + count % self.size

    def _period_and_bins(self, count: int) -> tuple[Integers, int, Integers]:
        codes = self.pilot_codes(count)
        return (codes, 2 * count, 2 * np.arange(count) + 1) if codes.min() else (codes, count, np.arange(count))

    def comb(self, count: int) -> Comb:
        _, period, bins = self._period_and_bins(count)
        half = self.size // 2
        subcarriers = (bins * (self.size // period) + half) % self.size - half
        return Comb(subcarriers, self.chip_rate_hz / self.size, band=(-half, half - 1))

    def to_subcarriers(self, coefficients: Complexes) -> Complexes:
        codes, period, bins = self._period_and_bins(coefficients.shape[-1])
        all_codes = np.zeros((*coefficients.shape[:-1], period), complex)
        all_codes[..., codes] = coefficients
        return fft.fft(walsh_hadamard(all_codes), norm="ortho")[..., bins]

    def from_subcarriers(self, values: Complexes) -> Complexes:
        codes, period, bins = self._period_and_bins(values.shape[-1])
        all_bins = np.zeros((*values.shape[:-1], period), complex)
        all_bins[..., bins] = values
        return walsh_hadamard(fft.ifft(all_bins, norm="ortho"))[..., codes]


class WhtLayout(WalshLayout):
    """Pilots on Walsh-Hadamard codes: coefficients of the orthonormal transform, with no scrambling code."""

    type: Literal["wht"]

    example: ClassVar = {"size": 64, "chip_rate_hz": 1e6, "codes": list(range(16, 32))}
