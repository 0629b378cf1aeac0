"""Where compiled kernels are kept."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def _cache_folder() -> Path | None:
    """A writable folder for compiled kernels. Numba cannot even read a read-only one, so that is copied."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "chanest"
    folder = Path(os.path.expanduser(os.environ.get("CHANEST_CACHE_DIR") or user_cache))  # noqa: PTH111
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _scratch_copy(folder)
    return folder


def _scratch_copy(folder: Path) -> Path | None:
    try:
        scratch = Path(tempfile.mkdtemp(prefix="chanest-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        for source in folder.glob("*/*/*.nb?"):
            copy = scratch / source.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    except OSError:
        return None
    return scratch


CACHE_FOLDER = _cache_folder()
"""Holds a folder for each digest. None where nothing can be written."""
