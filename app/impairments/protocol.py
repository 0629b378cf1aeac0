"""What an impairment is. Random disturbances are not among them: those are cases of the `NoiseModel`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from app.estimators.completion import CompleteEstimate
from app.notices import Notice
from app.numerics.delay.noise import ROUNDING
from app.numerics.delay.residual import ResidualTest
from app.numerics.types import Complexes, Integers
from app.signal_model.channel import ChannelModel
from app.signal_model.pilots import Pilots, Ports

if TYPE_CHECKING:
    from app.impairments.scoring.hypothesis import Hypothesis

_ROUNDING_MARGIN = 100


class Fit(Protocol):
    """What a detector sees of the receiver's fit."""

    pilots: Pilots
    ports: Ports  # Those that were fitted.
    estimates: list[CompleteEstimate]  # The estimator's, for each set of ports that it saw together.

    @property
    def residual_test(self) -> ResidualTest: ...


def is_noiseless(fit: Fit) -> bool:
    """Whether the fit has left nothing but its own rounding."""
    return bool(fit.residual_test.floor.max() < _ROUNDING_MARGIN * ROUNDING * len(fit.pilots.pattern.subcarriers))


@dataclass(frozen=True)
class Impairment(ABC):
    """One fault of a radio, with its parameters as they were fitted."""

    penalty: float  # The MDL penalty of describing it, in log-likelihood.

    @staticmethod
    @abstractmethod
    def detect(fit: Fit) -> bool:
        """Whether it is worth fitting. This runs on every frame, so it must take next to no time on a sound one."""

    @classmethod
    @abstractmethod
    def fit(cls, hypothesis: "Hypothesis") -> "Hypothesis | None":
        """Estimate its parameters, and return `hypothesis.assuming` them. None if the pilots do not show it."""

    @abstractmethod
    def undo(self, pilots: Pilots) -> Pilots:
        """The pilots as they would be without it. Their rows are the antennas."""

    def apply(self, channel: ChannelModel) -> ChannelModel:
        """The channel as the data sees it, from one that was estimated without this. By default they are the same."""
        return channel

    @abstractmethod
    def warning(self, pilots: Pilots) -> Notice:
        """What was seen, what was done about it, and what the user can do."""


class GainImpairment(Impairment):
    """One that multiplies the channel, and so the data too."""

    @staticmethod
    def detect(fit: Fit) -> bool:
        """It spreads the paths over delay, makes them differ between the antennas, or leaves an uneven residual."""
        flags = fit.residual_test.flags
        is_spread = flags.is_at_edge or fit.residual_test.outside_delay_s is not None
        return is_spread or flags.has_unlike_rows or flags.is_uneven

    @abstractmethod
    def gains(self, subcarriers: Integers, spacing_hz: float) -> Complexes:
        """[antennas, subcarriers]"""

    def undo(self, pilots: Pilots) -> Pilots:
        return pilots.divided(self.gains(pilots.pattern.subcarriers, pilots.pattern.spacing_hz))

    def apply(self, channel: ChannelModel) -> ChannelModel:
        gains = self.gains(np.append(0, channel.subcarriers), channel.grid.spacing_hz)
        return channel.times(gains[:, :1], gains[:, 1:])
