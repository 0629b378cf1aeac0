"""Real processes on loopback."""

import time
from pathlib import Path

from benchmarks.service import CHANEST, free_port, is_healthy, running, serving

__all__ = ["CHANEST", "ROOT", "free_port", "is_healthy", "running", "serving", "wait_for"]

ROOT = Path(__file__).resolve().parents[1]


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result
