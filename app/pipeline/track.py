"""What a stream remembers from one frame or slot to the next."""

from dataclasses import dataclass, field
from typing import Any

from app.estimators.protocol import Estimator, TrackingEstimator
from app.pipeline.slots.fitting import SlotMemory


@dataclass
class Track:
    """What one stream has learnt. A frame that names another estimator is estimated alone, and leaves it as it is."""

    estimator: TrackingEstimator[Any, Any]
    memory: object = None
    slot_estimator: Estimator[Any] | None = None  # Another, where the stream names none: slots have their own default.
    slot_memory: SlotMemory = field(default_factory=SlotMemory)

    def forget(self) -> None:
        self.memory, self.slot_memory = None, SlotMemory()
