"""Programs that some tests need and pip cannot install."""

import os
import shutil

import pytest


def unavailable(reason):
    """Skip the test. CI never skips, so there it fails."""
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def require(program):
    """The program's path. Debian keeps servers in /usr/sbin, which only root has on its PATH."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin")
    return path or unavailable(f"{program} is not installed: run scripts/system-packages as root.")
