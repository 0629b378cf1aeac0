"""Where compiled kernels are kept, and what makes them out of date."""

import ast
import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import rocket_fft

import app.numerics

_SOURCE_ROOT = Path(app.numerics.__file__).parents[2]


def sources_digest(files: Iterable[Path]) -> str:
    """Changes with these files, with any of our modules that they import, however indirectly, and with the FFT library.

    Numba itself notices a change in a kernel's own file only, not in the kernels or the constants that it takes in.
    """
    unread, digests = set(files), {}
    while unread:
        path = unread.pop()
        digests[path], imported = _read(path)
        unread |= imported - digests.keys()
    return hashlib.sha256(b"".join(sorted(digests.values())) + rocket_fft.__version__.encode()).hexdigest()[:16]


@cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """A file's digest, and the files of ours that it imports. A kernel can use only what the top level imports."""
    source, modules = path.read_bytes(), []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            modules += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            modules += [f"{statement.module}", *(f"{statement.module}.{alias.name}" for alias in statement.names)]
    stems = [_SOURCE_ROOT.joinpath(*name.split(".")) for name in modules if name.startswith("app.")]
    files = {file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()}
    return hashlib.sha256(source).digest(), files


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
