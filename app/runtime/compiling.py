"""Compile in another process: Numba never gives back the 160 MB that compiling takes."""

import os
import subprocess
import sys
from pathlib import Path


def compile_in_child(cache_dir: Path | None = None) -> None:
    """Fill the kernels' cache. If the child fails, the warm-up compiles what is missing, and reports any fault."""
    variables = os.environ | ({"CHANEST_CACHE_DIR": str(cache_dir)} if cache_dir else {})
    command = [sys.executable, "-P", "-m", "chanest", "compile"]
    subprocess.run(command, env=variables, stdout=subprocess.DEVNULL, check=False)
