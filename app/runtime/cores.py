"""How many cores this process may use."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def usable_cores() -> int:
    """Those that it is allowed on, or its container's quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # No control group, or no quota.
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def call_on_own_core(function: Callable[[], Result], lane: int, lanes: int) -> Result:
    """Where there is a lane for each core, hold this thread to its own meanwhile.

    Threads that pass the GIL wake each other, and Linux then tends to queue them on one core while another idles.
    With fewer lanes than cores, other processes are meant to have the rest, and the choice stays with the system.
    """
    if not hasattr(os, "sched_setaffinity") or len(cores := os.sched_getaffinity(0)) != lanes:
        return function()
    _allow_cores({sorted(cores)[lane]})
    try:
        return function()
    finally:
        _allow_cores(cores)


def _allow_cores(cores: set[int]) -> None:
    with suppress(OSError):  # A sandbox may forbid it.
        os.sched_setaffinity(0, cores)
