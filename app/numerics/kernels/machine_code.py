"""What makes compiled kernels out of date."""

import ast
import hashlib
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
