"""The one way that kernels are compiled, and where their machine code is kept."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

# Higher levels optimise each callee again in every caller: a quarter more time to compile, and no faster kernels.
os.environ.setdefault("NUMBA_OPT", "1")

import numba
import rocket_fft

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_compiler = partial(numba.njit, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True)


def _sources_digest() -> str:
    """Numba notices a change in a kernel's own file only, not in the kernels or the FFT library that it calls."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    kernels = b"".join(source for source in sources if b"numerics.jit import" in source)
    return hashlib.sha256(kernels + rocket_fft.__version__.encode()).hexdigest()[:16]


def _cache_folder() -> Path | None:
    """A writable folder for compiled kernels. Numba cannot even read a read-only one, so that is copied."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "chanest"
    folder = Path(os.path.expanduser(os.environ.get("CHANEST_CACHE_DIR") or user_cache)) / _sources_digest()  # noqa: PTH111
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _scratch_copy(folder)
    return folder


def _scratch_copy(folder: Path) -> Path | None:
    try:
        scratch = Path(tempfile.mkdtemp(prefix="chanest-")) / folder.name
        atexit.register(shutil.rmtree, scratch.parent, ignore_errors=True)
        scratch.mkdir()
        for source in folder.glob("*/*.nb?"):
            (scratch / source.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(source, scratch / source.parent.name / source.name)
    except OSError:
        return None
    return scratch


CACHE_FOLDER = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile with Numba, without the GIL. Pass writable C-ordered arrays: any other kind is compiled anew."""
    others_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE_FOLDER or "")
    try:
        return cast(Function, _compiler(cache=CACHE_FOLDER is not None, nogil=True)(function))
    finally:
        numba.config.CACHE_DIR = others_folder


def inner(function: Function) -> Function:
    """A function that only kernels call. With no entry from Python to build, it compiles in half the time."""
    return cast(Function, _compiler(no_cpython_wrapper=True)(function))


def inlined(function: Function) -> Function:
    """As `inner`, for a thin layer over a large function, which would be optimised once more for every layer."""
    return cast(Function, _compiler(inline="always")(function))


@kernel
def _probe() -> None:
    """Cached beside the real kernels, and out of date whenever they are: after a new install, Numba or processor."""


def is_cache_cold() -> bool:
    """Whether the kernels have yet to be compiled for the cache. Asking marks it as warm, so go on to compile them."""
    probe: Any = _probe
    is_first_call = not probe.signatures
    probe()
    return is_first_call and bool(probe.stats.cache_misses)
