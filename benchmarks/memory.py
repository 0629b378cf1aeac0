"""A process's memory, as Linux reports it."""

import re
from pathlib import Path


def status_mb(field: str, pid: int | str = "self") -> float:
    """`VmRSS` is resident now, and `VmHWM` its peak."""
    return int(re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024
