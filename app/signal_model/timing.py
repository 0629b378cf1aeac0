"""How all delays of a transmitter move within a slot: by a sample clock's offset, or by a step."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Floats


class Timing(NamedTuple):
    """d(t) = drift (t - start_s) + step_s [t ≥ step_at_s]. Each term is zero unless the pilots are sure of it."""

    clock_offset: float = np.nan  # As measured, in seconds per second, however unsure.
    clock_offset_std: float = np.nan
    drift: float = 0.0
    start_s: float = 0.0
    step_s: float = 0.0
    step_at_s: float = 0.0
    step_between: tuple[int, int] = (0, 0)  # The numbers of the pilot symbols on both sides of it.

    @property
    def is_steady(self) -> bool:
        return not (self.drift or self.step_s)

    def delays_s(self, times_s: Floats) -> Floats:
        return self.drift * (times_s - self.start_s) + self.step_s * (times_s >= self.step_at_s)
