"""What a stream learns from frame to frame."""

from app.numerics.tracking.memory import Memory, follow

__all__ = ["Memory", "follow"]
