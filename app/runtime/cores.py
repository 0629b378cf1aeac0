"""How many cores this process may use."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path, PurePosixPath
from typing import TypeVar

Result = TypeVar("Result")


def usable_cores(root: Path = Path("/")) -> int:
    """Those that it is allowed on, or its control groups' quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Of versions 2 and 1.
            with suppress(OSError, ValueError):  # No such file, or a quota of "max".
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def _control_groups(root: Path) -> Iterator[Path]:
    """Ours and those above it, any of which may hold the quota. A container often sees its own as the topmost."""
    groups = ["/"]
    with suppress(OSError, ValueError):
        entries = (line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines())
        groups += [group for _, controllers, group in entries if not controllers or "cpu" in controllers.split(",")]
    for mount, group in product(("", "cpu", "cpu,cpuacct"), map(PurePosixPath, groups)):
        yield from (root / "sys/fs/cgroup" / mount / each.relative_to("/") for each in (group, *group.parents))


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
