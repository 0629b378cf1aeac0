"""The training fields of 802.11a, g, n, ac and ax, and the part of them that the Intel 5300 reports."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.errors import RequestError
from app.numerics.types import Complexes, Integers
from app.phy.layouts.base import Comb
from app.phy.layouts.standards.base import FixedLayout
from app.phy.layouts.standards.parameters import one_of, require

_LEAD_S = 50e-9  # One sample at 20 MHz, so that a path at the cyclic shift itself is not on the window's edge.
_QUIET_GUARD = 0.1  # Of the power of the bins that would be guards in the other order.


@dataclass(frozen=True)
class _Standard:
    spacing_hz: float
    subcarriers: dict[float, Integers]  # By bandwidth in hertz.
    earliest_shift_s: float  # The cyclic shift makes a stream arrive early.
    guard_s: float  # The longest.


def _mirrored(*runs: tuple[int, int]) -> Integers:
    """The subcarriers from the first to the last of each run, on both sides of the carrier."""
    upper = np.concatenate([np.arange(first, last + 1) for first, last in runs])
    return np.r_[-upper[::-1], upper]


_N = {20e6: _mirrored((1, 28)), 40e6: _mirrored((2, 58))}
_AC = _N | {80e6: _mirrored((2, 122)), 160e6: _mirrored((6, 126), (130, 250))}
_AX = {
    20e6: _mirrored((2, 122)),
    40e6: _mirrored((3, 244)),
    80e6: _mirrored((3, 500)),
    160e6: _mirrored((12, 509), (515, 1012)),
}
_INTEL_5300 = {20e6: np.r_[-28:0:2, -1:28:2, 28], 40e6: np.arange(-58, 59, 4)}
_LEGACY = _Standard(312.5e3, {20e6: _mirrored((1, 26))}, earliest_shift_s=-200e-9, guard_s=0.8e-6)
_STANDARDS = {
    "a": _LEGACY,
    "g": _LEGACY,
    "n": _Standard(312.5e3, _N, earliest_shift_s=-600e-9, guard_s=0.8e-6),
    "ac": _Standard(312.5e3, _AC, earliest_shift_s=-750e-9, guard_s=0.8e-6),
    "ax": _Standard(78.125e3, _AX, earliest_shift_s=-750e-9, guard_s=3.2e-6),
    "intel-5300": _Standard(312.5e3, _INTEL_5300, earliest_shift_s=-400e-9, guard_s=0.8e-6),  # At most 3 streams.
}


class WifiLayout(FixedLayout):
    """Wi-Fi channel state of one stream: every data and pilot subcarrier, or the 30 that the Intel 5300 reports."""

    type: Literal["wifi"]
    standard: Annotated[str, one_of(tuple(_STANDARDS))] = "n"
    bandwidth_hz: Annotated[float, one_of(tuple(_AX))] = 20e6
    """Of the channel: 20 MHz for `a` and `g`, and at most 40 MHz for `n` and `intel-5300`."""
    form: Annotated[str, one_of(("fft", "spectrum"))] | None = None
    """The order of a whole FFT: from the carrier (`fft`, the default), or by rising frequency (`spectrum`)."""

    example: ClassVar = {"standard": "ac", "bandwidth_hz": 80e6}

    @model_validator(mode="after")
    def _check_bandwidth(self) -> Self:
        bandwidths_hz = tuple(_STANDARDS[self.standard].subcarriers)
        require("bandwidth_hz", self.bandwidth_hz, bandwidths_hz, f"for standard '{self.standard}'")
        return self

    @property
    def pilot_count(self) -> int:
        # Asked for every frame, so it skips the median that the window needs.
        return len(_STANDARDS[self.standard].subcarriers[self.bandwidth_hz])

    def pilots_among(self, coefficients: Complexes) -> Integers | None:
        """A whole FFT has a bin for each subcarrier in the bandwidth. Its null bins may hold anything."""
        standard = _STANDARDS[self.standard]
        subcarriers, size = standard.subcarriers[self.bandwidth_hz], round(self.bandwidth_hz / standard.spacing_hz)
        if coefficients.shape[1] != size:
            return None
        if self.form is None:
            guards = np.arange(subcarriers[-1] + 1, size + subcarriers[0])
            middle, ends = (np.nan_to_num(abs(coefficients[:, at])) for at in (guards, guards - size // 2))
            if np.median(ends.max(axis=0)) < _QUIET_GUARD**0.5 * np.median(middle.max(axis=0)):
                raise RequestError(
                    "layout.form",
                    "pilots is a whole FFT that is quiet at its ends, as after fftshift. Set layout.form to 'spectrum' "
                    "if the bins are by rising frequency, or to 'fft' if the carrier comes first.",
                )
        return subcarriers + size // 2 if self.form == "spectrum" else subcarriers % size

    def fixed_comb(self) -> Comb:
        standard = _STANDARDS[self.standard]
        subcarriers = standard.subcarriers[self.bandwidth_hz]
        range_s = 1 / (float(np.median(np.diff(subcarriers))) * standard.spacing_hz)
        earliest_s = standard.earliest_shift_s - _LEAD_S
        return Comb(
            subcarriers, standard.spacing_hz, window_s=(earliest_s, min(standard.guard_s, earliest_s + range_s))
        )
