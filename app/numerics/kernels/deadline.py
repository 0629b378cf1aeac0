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
    paused_s = 0.0


_deadline = _Deadline()


def work_time_s() -> float:
    """This thread's processor time, without its pauses. Time spent waiting for a core does not count either."""
    return time.thread_time() - _deadline.paused_s


def set_deadline(seconds: float) -> None:
    """So much work from now, for this thread."""
    _deadline.at_s = work_time_s() + seconds
    if seconds <= 0:
        raise OutOfTimeError


@contextmanager
def spare_from_deadline(seconds: float) -> Iterator[None]:
    """For work that must leave so much for what follows."""
    at_s, _deadline.at_s = _deadline.at_s, _deadline.at_s - seconds
    try:
        check_deadline()
        yield
    finally:
        _deadline.at_s = at_s


def clear_deadline() -> None:
    _deadline.at_s = math.inf


@contextmanager
def deadline_paused() -> Iterator[None]:
    """For work that is not the request's own."""
    before_s = work_time_s()
    try:
        yield
    finally:
        _deadline.paused_s = time.thread_time() - before_s


def check_deadline() -> None:
    """Call between the parts of a long job."""
    if work_time_s() > _deadline.at_s:
        raise OutOfTimeError
