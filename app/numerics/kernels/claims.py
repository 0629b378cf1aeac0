"""Work says how much memory it will take before it takes it, so that a service can keep to a budget."""

import threading
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")
Listener = Callable[[int, int], None]


class _Claims(threading.local):
    listener: Listener | None = None


_claims = _Claims()


def claim_memory(work_bytes: float, reply_values: int = 0) -> None:
    """The request will hold so much at its peak, and its reply so many complex values. A listener may raise."""
    if _claims.listener is not None:
        _claims.listener(int(work_bytes), reply_values)


def with_claims_to(listener: Listener | None, function: Callable[..., Result], *arguments: object) -> Result:
    """Call the function, and hear what this thread claims meanwhile."""
    outer, _claims.listener = _claims.listener, listener
    try:
        return function(*arguments)
    finally:
        _claims.listener = outer
