"""Compile in another process: Numba never gives back the 160 MB that compiling takes."""

import os
import subprocess
import sys
from pathlib import Path

WARM_UP_FAILED = 3
"""An exit status: that of uvicorn when its application fails to start."""


def compile_in_child(cache_dir: Path | None = None) -> int:
    """Fill the kernels' cache, and give the child's exit status. The warm-up compiles whatever is still missing."""
    variables = os.environ | ({"CHANEST_CACHE_DIR": str(cache_dir)} if cache_dir else {})
    command = [sys.executable, "-P", "-m", "chanest", "compile"]
    return subprocess.run(command, env=variables, stdout=subprocess.DEVNULL, check=False).returncode
