"""What a stream remembers from one frame or slot to the next."""

from dataclasses import dataclass, field
from typing import Any

from app.estimators.protocol import Estimator, TrackingEstimator
from app.receiver.settings import Memory


@dataclass
class Track:
    """What one stream has learnt. A frame that names another estimator is estimated alone, and leaves it as it is."""

    estimator: TrackingEstimator[Any, Any]
    memory: Memory = field(default_factory=Memory)
    slot_estimator: Estimator[Any] | None = None  # Another, where the stream names none: slots have their own default.
    slot_memory: Memory = field(default_factory=Memory)

    def memory_for(self, estimator: Estimator[Any], is_slot: bool) -> Memory | None:
        if is_slot:
            return self.slot_memory if estimator is (self.slot_estimator or self.estimator) else None
        return self.memory if estimator is self.estimator else None

    def keep(self, memory: Memory, is_slot: bool) -> None:
        if is_slot:
            self.slot_memory = memory
        else:
            self.memory = memory

    def forget(self) -> None:
        self.memory, self.slot_memory = Memory(), Memory()
