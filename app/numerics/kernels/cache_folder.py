"""Where compiled kernels are kept."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def _chosen_folder() -> Path:
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "chanest"
    return Path(os.path.expanduser(os.environ.get("CHANEST_CACHE_DIR") or user_cache))  # noqa: PTH111


def _writable(folder: Path) -> Path | None:
    """Numba cannot even read a read-only folder, so that is copied."""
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


CHOSEN_FOLDER = _chosen_folder()
CACHE_FOLDER = _writable(CHOSEN_FOLDER)
"""Holds a folder for each digest. None where nothing can be written."""
