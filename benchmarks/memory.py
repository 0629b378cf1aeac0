"""A process's memory, as Linux reports it."""

import ctypes
import math
import re
from collections.abc import Callable
from pathlib import Path


def status_mb(field: str, pid: int | str = "self") -> float:
    """`VmRSS` is resident now, and `VmHWM` its peak."""
    return int(re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def peak_mb(call: Callable[[], object]) -> float:
    """The rise of resident memory in one call, which counts Numba's and Torch's allocations too. NaN off Linux."""
    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (AttributeError, OSError):
        return math.nan
    before_mb = status_mb("VmRSS")
    call()
    return status_mb("VmHWM") - before_mb
