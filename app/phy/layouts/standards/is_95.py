"""The Walsh codes of IS-95's forward link."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

from app.phy.layouts.base import Comb
from app.phy.layouts.standards.base import guard_window_s
from app.phy.layouts.standards.parameters import one_of
from app.phy.layouts.wht import WalshLayout

_CODES = 64
_CHIP_RATE_HZ = 1.2288e6
_LATEST_ECHO_S = 20e-6  # IS-95 has no guard interval to go by. This is a detour of 6 km, as in a large cell.


class Is95Layout(WalshLayout):
    """Pilots on IS-95's 64 Walsh codes at 1.2288 Mchip/s, with a cyclic prefix and without the on-air scrambling."""

    type: Literal["is-95"]
    size: Annotated[int, one_of([_CODES])] = _CODES
    chip_rate_hz: Annotated[float, one_of([_CHIP_RATE_HZ])] = _CHIP_RATE_HZ

    example: ClassVar = {"codes": list(range(16, 32))}

    def comb(self, count: int) -> Comb:
        return replace(super().comb(count), window_s=guard_window_s(_LATEST_ECHO_S, count / self.chip_rate_hz))
