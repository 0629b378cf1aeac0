"""A layout with its pilots counted: subcarriers in ascending order, the delay window and the output grid."""

from dataclasses import dataclass

import numpy as np

from app.errors import RequestError
from app.numerics import cost
from app.numerics.delay.grid import DelayGrid
from app.numerics.kernels.cache import remember
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Integers
from app.phy.layouts.base import Layout
from app.settings import Limits
from app.signal_model.pilots import PilotPattern, SinglePort

_ROUNDING = 1e-3  # A window typed as 11.12e-6 for 1 / 90 kHz is the whole range.
_FARTHEST_RANGES = 1e6  # Beyond this, a delay's phase loses too many digits.


@dataclass(frozen=True)
class Geometry:
    pattern: PilotPattern  # With all pilots measured, and equal weights.
    order: Integers | None  # Sorts the pilots by subcarrier; None if they are in order.
    band: tuple[int, int]  # First and last subcarrier of the default output.
    allocated: Integers | None  # As in `Comb`.

    @property
    def single(self) -> SinglePort:
        assert self.pattern.single is not None
        return self.pattern.single

    @property
    def grid(self) -> DelayGrid:
        return self.single.grid

    def pattern_on(self, grid: DelayGrid, layout: Layout) -> PilotPattern:
        """For some of the pilots, or for unequal weights."""
        return PilotPattern.of_single_port(self.single._replace(grid=grid), layout.places(grid.subcarriers))


def default_window_s(range_s: float) -> tuple[float, float]:
    """Starts before zero, because a receiver that synchronises on the strongest path sees the first one early."""
    return -range_s / 8, 7 * range_s / 8


def geometry_of(layout: Layout, count: int, window_s: tuple[float, float] | None, limits: Limits) -> Geometry:
    """Check a layout for `count` pilots against the window and the limits."""
    limits.check("max_pilots", count, "pilots", "pilots")
    if count < 2:
        raise RequestError("pilots", "pilots has 1 on each antenna, but a delay needs at least 2.")
    key = (layout.cache_key, count, window_s, limits.max_span_subcarriers)
    return remember(key, lambda: _build(layout, count, window_s, limits))


def _build(layout: Layout, count: int, window_s: tuple[float, float] | None, limits: Limits) -> Geometry:
    comb = layout.comb(count)
    order = np.argsort(comb.subcarriers)
    subcarriers = comb.subcarriers[order]
    gaps = np.diff(subcarriers)
    span = int(gaps.sum() // np.gcd.reduce(gaps))
    limits.check("max_span_subcarriers", span, "layout", "steps from the lowest pilot to the highest")
    claim_memory(cost.grid_bytes(span))
    range_s = 1 / (float(np.median(gaps)) * comb.spacing_hz)
    usual_s = comb.window_s or default_window_s(range_s)
    single = SinglePort(
        grid=DelayGrid.of(subcarriers, comb.spacing_hz, np.ones(count), checked_window_s(window_s or usual_s, range_s)),
        is_window_fixed=window_s is not None,
        usual_width_s=usual_s[1] - usual_s[0],
        widest_window_s=comb.widest_window_s or range_s,
        port_shifts=comb.port_shifts,
    )
    return Geometry(
        pattern=PilotPattern.of_single_port(single, layout.places(subcarriers)),
        order=None if (np.diff(order) == 1).all() else order,
        band=comb.band or (int(subcarriers[0]), int(subcarriers[-1])),
        allocated=comb.allocated,
    )


def checked_window_s(
    window_s: tuple[float, float], range_s: float, reason: str = "which is 1 / pilot gap"
) -> tuple[float, float]:
    earliest_s, latest_s = window_s
    if latest_s - earliest_s > range_s * (1 + _ROUNDING):
        raise RequestError(
            "delay_window_s",
            f"delay_window_s is {latest_s - earliest_s:.6g} s wide, but these pilots tell delays apart only within "
            f"{range_s:.6g} s, {reason}.",
        )
    if abs(earliest_s) > _FARTHEST_RANGES * range_s or latest_s - earliest_s < range_s / _FARTHEST_RANGES**2:
        raise RequestError(
            "delay_window_s",
            f"delay_window_s is [{earliest_s:.6g}, {latest_s:.6g}], out of all proportion to the {range_s:.6g} s "
            "within which these pilots tell delays apart. Is it in seconds?",
        )
    return earliest_s, min(latest_s, earliest_s + range_s)
