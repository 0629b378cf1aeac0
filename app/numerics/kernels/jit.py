"""The one way that kernels are compiled."""

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

# Higher levels optimise each callee again in every caller: a quarter more time to compile, and no faster kernels.
os.environ.setdefault("NUMBA_OPT", "1")

import numba

import app.numerics
from app.numerics.kernels.machine_code import CACHE_FOLDER, sources_digest

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_compiler = partial(numba.njit, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Function) -> Function:
    """Compile with Numba, without the GIL. Pass writable C-ordered arrays: any other kind is compiled anew."""
    return _cached(function, [Path(function.__code__.co_filename)])


def _cached(function: Function, sources: list[Path]) -> Function:
    folder = str(CACHE_FOLDER / sources_digest(sources)) if CACHE_FOLDER else ""
    others_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return cast(Function, _compiler(cache=bool(folder), nogil=True)(function))
    finally:
        numba.config.CACHE_DIR = others_folder


def inner(function: Function) -> Function:
    """A function that only kernels call. With no entry from Python to build, it compiles in half the time."""
    return cast(Function, _compiler(no_cpython_wrapper=True)(function))


def inlined(function: Function) -> Function:
    """As `inner`, for a thin layer over a large function, which would be optimised once more for every layer."""
    return cast(Function, _compiler(inline="always")(function))


def _probe() -> None:
    """Cached beside the real kernels, and out of date whenever any is: after an edit, a new Numba or processor."""


@cache
def _compiled_probe() -> Any:
    return _cached(_probe, list(Path(app.numerics.__file__).parent.rglob("*.py")))


def is_cache_cold() -> bool:
    """Whether the kernels have yet to be compiled for the cache. Asking marks it as warm, so go on to compile them."""
    probe = _compiled_probe()
    is_first_call = not probe.signatures
    probe()
    return is_first_call and bool(probe.stats.cache_misses)
