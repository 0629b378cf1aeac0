"""Which axis of an array is which."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError, quoted, suggestion

ORDER = ("frames", "antennas", "pilots")
_NAMES = {name: name for name in (*ORDER, "parts")} | {"tones": "pilots", "subcarriers": "pilots"}
_FEW = 8
"""An axis this short is not taken for the pilots on its length alone."""


def name_axes(shape: tuple[int, ...], is_complex: bool, axes: str | None, count: int | None) -> list[str]:
    """A name for each axis. `count` is the number of pilots, if known. `parts` is real and imaginary."""
    names = _inferred(shape, is_complex, count) if axes is None else _parsed(axes, shape, is_complex)
    if not is_complex and ("parts" not in names or shape[names.index("parts")] != 2):
        raise RequestError(
            "pilots",
            f"The pilots, of shape {list(shape)}, are real numbers: were the imaginary parts lost? If an axis of 2 "
            "holds both parts, name it with --axes, such as antennas,parts,pilots.",
        )
    return names


def arranged(array: NDArray[Any], names: list[str]) -> NDArray[np.complex128]:
    """[frames, antennas, pilots]"""
    order = [names.index(name) for name in (*ORDER, "parts") if name in names]
    order += [axis for axis in range(array.ndim) if axis not in order]
    shape = [array.shape[names.index(name)] if name in names else 1 for name in ORDER]
    array = array.transpose(order)
    if "parts" in names:
        return np.array(array, np.float64, order="C").reshape(*shape, 2).view(np.complex128)[..., 0]
    return np.array(array, np.complex128, order="C").reshape(shape)


def _parsed(axes: str, shape: tuple[int, ...], is_complex: bool) -> list[str]:
    names = []
    for word in axes.lower().replace(",", " ").split():
        if (name := _NAMES.get(word) or _NAMES.get(f"{word}s")) is None:
            raise RequestError("axes", f"--axes has no name {quoted(word)}. {suggestion(word, [*ORDER, 'parts'])}")
        names.append(name)
    if "pilots" not in names or len(set(names)) < len(names) or (is_complex and "parts" in names):
        raise RequestError("axes", "--axes must name pilots, no axis twice, and parts only for real numbers.")
    if not is_complex and "parts" not in names and len(names) == len(shape) - 1:
        names.append("parts")
    if len(names) == len(shape):
        return names
    if len(names) == sum(size != 1 for size in shape):
        return [names.pop(0) if size != 1 else "" for size in shape]
    raise RequestError("axes", f"--axes names {len(names)} axes, but the pilots have shape {list(shape)}.")


def _inferred(shape: tuple[int, ...], is_complex: bool, count: int | None) -> list[str]:
    if not is_complex:
        return [*_inferred(shape[:-1], True, count), "parts"] if len(shape) > 1 and shape[-1] == 2 else []
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if len(long) == 1:
        found = long
    else:
        found = [axis for axis in long if (shape[axis] == count if count else shape[axis] > _FEW)]
    if len(found) == 1 and len(shape) <= 3:
        if found[0] == len(shape) - 1:
            return list(ORDER[-len(shape) :])
        if len(shape) == 2 or len(long) == 1:
            return ["pilots" if axis in found else "antennas" if axis in long else "" for axis in range(len(shape))]
    if count and count not in shape:
        raise RequestError("pilots", f"The pilots have shape {list(shape)}, but the layout has {count} pilots.")
    example = "antennas,pilots or pilots,antennas" if len(shape) < 3 else "frames,antennas,pilots"
    raise RequestError(
        "axes", f"The pilots have shape {list(shape)}. Say which axis is which with --axes, such as {example}."
    )
