"""What an estimator sees."""

from dataclasses import dataclass

import numpy as np

from app.notices import Notice as Notice  # Released under this name too.
from app.numerics.angles.looks import Looks
from app.numerics.delay.grid import DelayGrid
from app.numerics.types import Complexes, Floats, Integers

FIRST_ARRIVAL_RANGE_DB = 30.0  # A wall takes 10 to 25 dB from a direct path; radios' own spurs lie near -35 dB.


@dataclass(frozen=True)
class Observation:
    """Samples of the channel at known frequencies, whatever the layout was.

    Dead antennas and missing pilots are gone, the reference is divided out, and the scale is near one: all
    of that is undone in the reply. Arrays may be shared between frames, so do not write to them.
    """

    grid: DelayGrid
    samples: Complexes  # [antennas, pilots], by rising frequency.
    output_subcarriers: Integers  # Signed; where the response is wanted.
    noise_variance: Floats | None  # [antennas], of a pilot of weight one, if the request gave it.
    num_paths: int | None  # If the request gave it.
    most_paths: int  # The highest order that the pilots and the service's limits allow.
    first_arrival_range_db: float = FIRST_ARRIVAL_RANGE_DB  # Below the strongest path.
    wants_profile: bool = False
    looks: Looks | None = None  # How the rows stand to the antenna array, if the request describes one.
    response_dtype: type = np.complex128  # An estimator may write its response in this, which saves a copy.

    @property
    def frequencies_hz(self) -> Floats:
        """[pilots], relative to the carrier."""
        return self.grid.subcarriers * self.grid.spacing_hz

    @property
    def output_frequencies_hz(self) -> Floats:
        return self.output_subcarriers * self.grid.spacing_hz

    @property
    def weights(self) -> Floats:
        """[pilots], with a mean of one: a sample's noise variance is `noise_variance` over its weight."""
        return self.grid.weights * self.grid.pilots

    @property
    def first_arrival_share(self) -> float:
        """The least power of a first arrival, over the strongest path's."""
        return 10 ** (-self.first_arrival_range_db / 10)

    @property
    def window_s(self) -> tuple[float, float]:
        return self.grid.window_s
