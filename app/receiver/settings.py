"""How the receiver is to work, and what it remembers of a stream."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import Estimator, Options
from app.numerics.angles.aperture import Beams
from app.numerics.angles.looks import Looks
from app.numerics.cost import MOST_PATH_CELLS
from app.numerics.delay.grid import DelayGrid
from app.numerics.types import Complexes, Floats, Integers
from app.signal_model.doppler import CfoAndDoppler
from app.signal_model.pilots import Pilots, Window


class Receiver(NamedTuple):
    estimator: Estimator[Any]
    options: Options
    subcarriers: Integers  # Signed; where the channel is wanted.
    times_s: Floats  # [symbols] when it is.
    window_s: Window | None  # If the user gave it.
    num_paths: int | None  # Likewise.
    max_paths: int
    first_arrival_range_db: float
    beams: Beams | None  # Of the antenna array, if that is known.
    is_robust: bool  # Whether to look for faults.
    may_mitigate: bool  # Whether the pilots are few enough to mitigate them.
    response_dtype: type = np.complex128

    def most_paths(self, grid: DelayGrid) -> int:
        return min(grid.pilots // 2, self.max_paths, MOST_PATH_CELLS // grid.cells or 1)

    def observation(
        self,
        grid: DelayGrid,
        samples: Complexes,
        noise_variance: Floats | None,
        subcarriers: Integers,
        looks: Looks | None = None,
    ) -> Observation:
        """What the estimator is to see of [rows, pilots] samples."""
        return Observation(
            grid=grid,
            samples=samples,
            output_subcarriers=subcarriers,
            noise_variance=noise_variance,
            num_paths=None if self.num_paths is None else min(self.num_paths, grid.pilots // 2),
            most_paths=self.most_paths(grid),
            first_arrival_range_db=self.first_arrival_range_db,
            looks=looks,
            response_dtype=self.response_dtype,
        )

    def looks(self, pilots: Pilots) -> Looks | None:
        """How the pilots' rows stand to the array."""
        if self.beams is None:
            return None
        looks, whitening = Looks.of(self.beams, pilots.is_live, pilots.antenna_gains), pilots.noise.whitening
        mixed = looks if whitening is None else looks.whitened(whitening.matrix)
        return mixed if mixed is None or pilots.groups == 1 else mixed.for_ports(pilots.groups)


class Memory(NamedTuple):
    """What a tracked stream keeps from one frame or slot to the next."""

    paths: Mapping[tuple[int, int], object] = {}  # The estimator's own, by transmitter and the family's place in it.
    dopplers: Mapping[int, CfoAndDoppler] = {}  # By transmitter.
