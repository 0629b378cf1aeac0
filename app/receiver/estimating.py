"""The one call of an estimator, ours or a plug-in's."""

from collections.abc import Callable
from typing import Any

from app.estimators.observation import Observation
from app.estimators.plugin_checks import checked_estimate
from app.estimators.protocol import Estimate, Estimator, Options, TrackingEstimator
from app.estimators.registry import is_plug_in


def estimated(
    estimator: Estimator[Any],
    options: Options,
    observation: Observation,
    is_tracked: bool = False,
    memory: object = None,
    started: Callable[[], Estimate] | None = None,
) -> tuple[Estimate, object]:
    """The estimate, and what to remember next. `started` is a call from `Estimator.start_together`."""
    if is_tracked:
        assert isinstance(estimator, TrackingEstimator)
        estimator.check_tracking(options)
        estimate, memory = estimator.track(observation, options, memory)
    else:
        estimate = started() if started else estimator.estimate(observation, options)
    return checked_estimate(estimate, observation) if is_plug_in(estimator) else estimate, memory
