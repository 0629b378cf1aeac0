"""The one way that kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

import app.numerics
from app.numerics.kernels.cache_files import CheckedFiles
from app.numerics.kernels.cache_folder import CACHE_FOLDER, CHOSEN_FOLDER
from app.numerics.kernels.deadline import deadline_paused
from app.numerics.kernels.interpreted import IS_INTERPRETED, interpreted
from app.numerics.kernels.machine_code import sources_digest

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
# Higher levels optimise each callee again in every caller: a quarter more time to compile, and no faster kernels.
_OPTIMISATION = type(numba.config.OPT)(1)
_compiler = partial(numba.njit, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True)
_kernels_files: list[CheckedFiles] = []

logger = logging.getLogger("chanest")


def kernel(function: Function) -> Function:
    """Compile with Numba, without the GIL. Pass writable C-ordered arrays: any other kind is compiled anew."""
    if IS_INTERPRETED:
        return cast(Function, interpreted(function))
    return _cached(function, [Path(function.__code__.co_filename)])


def _cached(function: Function, sources: list[Path]) -> Function:
    folder = str(CACHE_FOLDER / sources_digest(sources)) if CACHE_FOLDER else ""
    others_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        dispatcher = _compiler(cache=bool(folder), nogil=True)(function)
    finally:
        numba.config.CACHE_DIR = others_folder
    if folder:
        dispatcher._cache._cache_file = files = CheckedFiles(dispatcher._cache._cache_file)
        _kernels_files.append(files)
    dispatcher.compile = partial(_load_or_compile, dispatcher.compile)
    return cast(Function, dispatcher)


def _load_or_compile(numbas_own: Callable[[Any], Any], signature: Any) -> Any:
    """At a kernel's first call. Numba's lock keeps our level of optimisation from the host's own functions."""
    with global_compiler_lock, deadline_paused(), event.install_listener("numba:compile", _Announcer()):
        others_level, numba.config.OPT = numba.config.OPT, _OPTIMISATION
        try:
            return numbas_own(signature)
        finally:
            numba.config.OPT = others_level


class _Announcer(event.Listener):
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


@cache
def _announce() -> None:
    """As a warning, which Python shows even where the host has not set up logging."""
    logger.warning("chanest is compiling its numerical kernels. That takes a minute or two, the first time.")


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
    """Whether kernels have yet to be compiled for the cache, or again. Asking marks it as warm, so go on to compile."""
    probe = _compiled_probe()
    is_first_call = not probe.signatures
    damaged = sum(files.discard_damaged() for files in _kernels_files)
    probe()
    return damaged > 0 or (is_first_call and bool(probe.stats.cache_misses))


def why_unsaved() -> str | None:
    """Why the chosen folder lacks a kernel that this process compiled. None if it lacks none."""
    if CACHE_FOLDER != CHOSEN_FOLDER and (CACHE_FOLDER is None or any(files.has_compiled for files in _kernels_files)):
        return "The folder cannot be written"
    return next((str(files.write_error.strerror) for files in _kernels_files if files.write_error), None)
