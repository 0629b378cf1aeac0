"""Which axis of an array is which."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError, quoted, suggestion
from app.files.stored import Stored

ORDER = ("frames", "antennas", "pilots")
GRID_ORDER = ("frames", "antennas", "symbols", "pilots")
_SYNONYMS = {"tones": "pilots", "subcarriers": "pilots", "samples": "pilots", "slots": "frames", "packets": "frames"}
_SYNONYMS |= {"frequencies": "pilots", "streams": "antennas"}
_FEW = 8
"""An axis this short is not taken for the pilots on its length alone."""


def name_axes(stored: Stored, axes: str | None, count: int | None) -> list[str]:
    """A name for each axis. `count` is the number of pilots, if known. `parts` is real and imaginary."""
    shape = stored.shape
    is_complex = stored.kind == "c"
    if axes is not None:
        names = parsed_axes(axes, stored, ORDER)
    elif stored.is_stack and math.prod(shape[1:]) > 2:
        names = ["frames", *(name.replace("frames", "antennas") for name in _inferred(shape[1:], is_complex, count))]
    else:
        names = _inferred(shape, is_complex, count)
    require_both_parts(stored, names)
    return names


def require_both_parts(stored: Stored, names: list[str]) -> None:
    if stored.kind != "c" and ("parts" not in names or stored.shape[names.index("parts")] != 2):
        raise RequestError(
            "axes",
            f"The pilots, of shape {list(stored.shape)}, are real numbers: were the imaginary parts lost? If an axis "
            "of 2 holds both parts, name it with --axes, such as antennas,parts,pilots.",
        )


def sizes_of(shape: tuple[int, ...], names: list[str], order: tuple[str, ...]) -> list[int]:
    """Axes with one name count as one."""
    return [math.prod(size for size, name in zip(shape, names, strict=True) if name == each) for each in order]


def arranged(array: NDArray[Any], names: list[str], order: tuple[str, ...] = ORDER) -> NDArray[np.complex128]:
    """With the axes in `order`. Of two with one name, the later runs fastest."""
    shape = sizes_of(array.shape, names, order)
    ranks = (*order, "parts", "")
    array = array.transpose(sorted(range(array.ndim), key=lambda axis: ranks.index(names[axis])))
    if "parts" in names:
        return np.array(array, np.float64, order="C").reshape(*shape, 2).view(np.complex128)[..., 0]
    return np.array(array, np.complex128, order="C").reshape(shape)


def parsed_axes(axes: str, stored: Stored, order: tuple[str, ...]) -> list[str]:
    """An axis of length one needs no name, and gets an empty one."""
    shape = stored.shape
    known = {name: name for name in (*order, "parts")} | _SYNONYMS
    names = []
    for word in axes.lower().replace(",", " ").split():
        if (name := known.get(word) or known.get(f"{word}s")) is None:
            raise RequestError("axes", f"--axes has no name {quoted(word)}. {suggestion(word, [*order, 'parts'])}")
        names.append(name)
    once = order[2:]
    if any(names.count(name) != 1 for name in once) or names.count("parts") > (stored.kind != "c"):
        raise RequestError("axes", f"--axes must name {' and '.join(once)} once, and parts only for real numbers.")
    if stored.kind != "c" and "parts" not in names and len(names) == len(shape) - 1:
        names.append("parts")
    if len(names) == len(shape):
        return names
    if len(names) == sum(size != 1 for size in shape):
        return [names.pop(0) if size != 1 else "" for size in shape]
    raise RequestError("axes", f"--axes names {len(names)} axes, but the array has shape {list(shape)}.")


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
    others = ["frames", "antennas"] if len(shape) > 2 else ["antennas"]
    example = [*others, *["antennas"] * len(shape)][: max(len(shape) - 1, 0)]
    example.insert(int(np.argmax(shape or 0)), "pilots")
    raise RequestError(
        "axes",
        f"The pilots have shape {list(shape)}. Say which axis is which with --axes, such as {','.join(example)}. "
        "For a resource grid, give --signal.",
    )
