"""What an estimator is, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Generic, NamedTuple, TypeVar

from app.estimators.observation import Observation
from app.notices import Notice
from app.numerics import cost
from app.numerics.delay.profile import PowerDelayProfile
from app.numerics.delay.residual import ResidualTest
from app.numerics.delay.spread import DelayStatistics, FirstArrival
from app.numerics.types import Complexes, Floats
from app.signal_model.paths import Paths as Paths  # Released under this name too.
from app.wire.model import WireModel


class Options(WireModel):
    """This estimator has no options."""

    @property
    def allows_mending(self) -> bool:
        """False where these options ask for an algorithm as printed: it then gets the pilots at face value."""
        return True


OptionsT = TypeVar("OptionsT", bound=Options)
MemoryT = TypeVar("MemoryT")


class Mode(NamedTuple):
    """A fainter copy of a channel: the same paths with other gains, as in a slot's further modes in time."""

    frequency_response: Complexes
    error_variance: Floats
    amplitudes: Complexes  # As in `Paths`.


@dataclass(frozen=True)
class Estimate:
    """In the observation's units, for its antennas. Only the response is required."""

    frequency_response: Complexes  # [antennas, output subcarriers]
    error_variance: Floats | None = None  # [antennas], its expected mean squared error.
    noise_variance: Floats | None = None  # [antennas]; the receiver estimates it if absent.
    paths: Paths | None = None
    warnings: Sequence[Notice] = ()
    leftover: ResidualTest | None = None  # The test of its residual; the receiver makes its own if absent.
    delay_statistics: DelayStatistics | None = None  # If absent, from the paths, or else from the samples.
    diffuse_fraction: Floats | None = None  # [antennas], the share of the power that the paths do not explain.
    first_arrival: FirstArrival | None = None  # If absent, as `delay_statistics`.
    profile: PowerDelayProfile | None = None  # Where the observation `wants_profile`.
    further_mode: Callable[[Complexes, float], Mode] | None = None  # From its samples, and its share of this power.


class Estimator(ABC, Generic[OptionsT]):
    """Stateless: one instance serves all requests, from several threads at once."""

    name: ClassVar[str]
    description: ClassVar[str]
    options_model: ClassVar[type[Options]] = Options
    warm_up_options: ClassVar[Sequence[Mapping[str, object]]] = ()
    """Options that reach compiled code which the default ones do not. Each set is run before the first request."""

    @abstractmethod
    def estimate(self, observation: Observation, options: OptionsT) -> Estimate:
        """Raise RequestError for a request that this estimator cannot serve."""

    def start_together(self, observations: Sequence[Observation], options: OptionsT) -> list[Callable[[], Estimate]]:
        """For small frames of a batch that differ only in their values: a call that finishes `estimate` for each.

        Override it to do part of the work for them all at once. If it raises, they are estimated one by one.
        """
        return [partial(self.estimate, observation, options) for observation in observations]

    def learns_profile(self, options: OptionsT) -> bool:
        """Whether its response is the Wiener estimate under a profile that it can give. Slots need only that."""
        return False

    def work_s(self, observation: Observation, options: OptionsT) -> float:
        """Roughly how long `estimate` takes on one core, beyond reading the frame and writing the response."""
        return cost.UNKNOWN_ESTIMATOR_S

    def setup_s(self, observation: Observation, options: OptionsT) -> float:
        """Further work that is cached, so that a batch pays for it once for each grid and set of options."""
        return 0.0


class TrackingEstimator(Estimator[OptionsT], Generic[OptionsT, MemoryT]):
    """One that learns from a stream. What it remembers is a value that the stream keeps, and must not grow."""

    @abstractmethod
    def track(self, observation: Observation, options: OptionsT, memory: MemoryT | None) -> tuple[Estimate, MemoryT]:
        """The estimate, and the memory for the next frame. `memory` is None at first; do not change it in place."""

    def check_tracking(self, options: OptionsT) -> None:
        """Raise RequestError if these options rule tracking out."""
