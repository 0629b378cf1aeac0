"""A limit on a thread's processor time, for work whose cost depends on the data and cannot be foreseen."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class OutOfTimeError(Exception):
    pass


class _Deadline(threading.local):
    at_s = math.inf


_deadline = _Deadline()


def set_deadline(seconds: float) -> None:
    """So much processor time from now, for this thread. Time spent waiting for a core does not count."""
    _deadline.at_s = time.thread_time() + seconds
    if seconds <= 0:
        raise OutOfTimeError


def clear_deadline() -> None:
    _deadline.at_s = math.inf


@contextmanager
def deadline_paused() -> Iterator[None]:
    """For work that is not the request's own."""
    left_s, _deadline.at_s = _deadline.at_s - time.thread_time(), math.inf
    try:
        yield
    finally:
        _deadline.at_s = time.thread_time() + left_s


def check_deadline() -> None:
    """Call between the parts of a long job."""
    if time.thread_time() > _deadline.at_s:
        raise OutOfTimeError
