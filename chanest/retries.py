"""When to try again. Requests change nothing on the service, so sending one twice is safe."""

import random
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import TypeVar

from chanest.errors import ChanestError

T = TypeVar("T")
BUSY_STATUSES = (502, 503)
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 60.0


class Transient(Exception):
    """A failure that may pass."""

    def __init__(self, error: ChanestError, retry_after: str | None = None) -> None:
        self.error = error
        self.retry_after = retry_after


def retrying(attempt: Callable[[], T], retries: int) -> T:
    failures = 0
    while True:
        try:
            return attempt()
        except Transient as failure:
            wait_s = _asked_s(failure.retry_after)
            if wait_s is None:
                wait_s = _FIRST_WAIT_S * 2 ** min(failures, 5)
            if failures >= retries or wait_s > _LONGEST_WAIT_S:
                raise failure.error from failure.__cause__
        failures += 1
        # Clients that were refused together should not return together. The caller's seeded generator is left alone.
        time.sleep(wait_s * random.SystemRandom().uniform(1, 1.25))


def _asked_s(retry_after: str | None) -> float | None:
    if retry_after is None:
        return None
    try:
        return max(0.0, float(retry_after))
    except ValueError:
        try:
            return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
        except ValueError:
            return None
