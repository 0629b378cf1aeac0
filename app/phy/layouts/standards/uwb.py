"""Ultra-wideband: one contiguous band, as its DFT or as the taps of an impulse response."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy import fft

from app.numerics.types import Complexes
from app.phy.layouts.base import Comb, Layout
from app.phy.layouts.standards.parameters import one_of
from app.wire.fields import Count, Hertz

_NARROWEST_HZ = 499.2e6  # What radios call a 500 MHz channel.


class UwbLayout(Layout):
    """A contiguous band of 500 MHz or more: N bins `bandwidth_hz` / N apart, or N taps 1 / `bandwidth_hz` apart."""

    type: Literal["uwb"]
    bandwidth_hz: Annotated[Hertz, Field(json_schema_extra={"minimum": _NARROWEST_HZ})]
    """The complex sample rate, even where the pulse fills only part of it."""
    form: Annotated[str, one_of(("spectrum", "fft", "taps"))]
    """`spectrum`: bins by rising frequency. `fft`: bins from the carrier, as an FFT leaves them. `taps`: in time."""
    count: Count | None = None
    """Bins or taps on each antenna. Optional; it catches a transposed matrix."""

    example: ClassVar = {"bandwidth_hz": 998.4e6, "form": "taps", "count": 128}

    @field_validator("bandwidth_hz")
    @classmethod
    def _check_bandwidth(cls, bandwidth_hz: float) -> float:
        if bandwidth_hz < _NARROWEST_HZ:
            raise ValueError(f"is {bandwidth_hz:.10g}, but should be at least {_NARROWEST_HZ:.0f}")
        return bandwidth_hz

    @property
    def is_transformed(self) -> bool:
        return self.form == "taps"

    @property
    def is_in_time(self) -> bool:
        return self.is_transformed

    @property
    def pilot_count(self) -> int | None:
        return self.count

    def comb(self, count: int) -> Comb:
        ascending = np.arange(count) - count // 2
        subcarriers = ascending if self.form == "spectrum" else fft.ifftshift(ascending)
        # A radio may put the first path anywhere in its record, so no tap is read as a negative delay.
        window_s = (-0.5 / self.bandwidth_hz, (count - 0.5) / self.bandwidth_hz) if self.is_transformed else None
        return Comb(subcarriers, self.bandwidth_hz / count, window_s=window_s)

    def default_reference(self, count: int) -> Complexes:
        """For taps a unit impulse, so that they are the impulse response itself."""
        return np.eye(1, count, dtype=complex)[0] if self.is_transformed else super().default_reference(count)

    def to_subcarriers(self, coefficients: Complexes) -> Complexes:
        return fft.fft(coefficients, norm="ortho") if self.is_transformed else coefficients

    def from_subcarriers(self, values: Complexes) -> Complexes:
        return fft.ifft(values, norm="ortho") if self.is_transformed else values
