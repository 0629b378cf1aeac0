"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, so that a debugger can step through them."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any

import numba
import numpy as np

from app.numerics.kernels.deadline import deadline_paused

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)

_is_in_kernel = ContextVar("is_in_kernel", default=False)


def interpreted(function: Callable[..., object]) -> Callable[..., object]:
    """The kernel, as its callers know it compiled. It is too slow to count towards a request's deadline."""

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        if _is_in_kernel.get():
            return function(*arguments, **keywords)
        token = _is_in_kernel.set(True)
        try:
            with np.errstate(all="ignore"), deadline_paused():
                return _converted(function(*_converted(arguments, _to_numpy), **keywords), _to_python)
        finally:
            _is_in_kernel.reset(token)

    return call


def _to_numpy(value: object) -> object:
    """Python's floats raise at a division by zero, where machine code and NumPy's give infinity."""
    return np.float64(value) if isinstance(value, float) else value


def _to_python(value: object) -> object:
    """Numba returns Python's own numbers."""
    return value.item() if isinstance(value, np.generic) else value


def _converted(value: object, convert: Callable[[object], object]) -> Any:
    if not isinstance(value, tuple):
        return convert(value)
    items = [_converted(item, convert) for item in value]
    return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
