"""The one call of an estimator, ours or a plug-in's."""

from collections.abc import Callable

from app.estimators.observation import Observation
from app.estimators.plugin_checks import checked_estimate
from app.estimators.protocol import Estimate, TrackingEstimator
from app.estimators.registry import is_plug_in
from app.receiver.settings import Memory, Receiver

Started = Callable[[], Estimate]
"""A call from `Estimator.start_together`."""


def run_estimator(
    receiver: Receiver,
    observation: Observation,
    memory: Memory | None = None,
    key: tuple[int, int] = (0, 0),
    started: Started | None = None,
) -> tuple[Estimate, object]:
    """The estimate; and with a memory, what to keep next under `key` in its paths."""
    estimator, options, remembered = receiver.estimator, receiver.options, None
    if memory is not None:
        assert isinstance(estimator, TrackingEstimator)
        estimator.check_tracking(options)
        estimate, remembered = estimator.track(observation, options, memory.paths.get(key))
    elif started is not None:
        estimate = started()
    else:
        estimate = estimator.estimate(observation, options)
    if is_plug_in(estimator):
        estimate = checked_estimate(estimate, observation)
    return estimate, remembered
