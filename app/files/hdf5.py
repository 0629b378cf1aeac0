"""MATLAB's .mat of version 7.3, which is HDF5."""

import io
import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.files.formats import unreadable
from app.files.hints import Reading
from app.files.nesting import MOST_DEPTH, Allowance
from app.files.stored import MOST_VARIABLES, Stored, Tree, Variables

_MOST_CHUNKS = 1 << 16
_COST_OF_A_MEMBER = 16  # h5py takes that many times as long over one as the reader of older MAT-files does.


def hdf5_variables(content: bytes, reading: Reading) -> Variables:
    """Links, and arrays whose data lies in other files, are left out."""
    import h5py

    file = _Hdf5File(h5py.File(io.BytesIO(content), "r"), content.startswith(b"MATLAB"), reading)
    return {
        name: Stored((), "O", members=partial(file.tree, item, 0)) if _is_nested(item) else file.stored(item)
        for name, item in _children(file.root).items()
    }


def _children(group: Any) -> dict[str, Any]:
    import h5py

    if len(group) > MOST_VARIABLES:
        raise unreadable(f"The file holds more than {MOST_VARIABLES} variables.")
    names = [name for name in group if name[:1] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)]
    return {name: item for name in names if _holds_data(item := group[name])}


def _holds_data(item: Any) -> bool:
    import h5py

    if not isinstance(item, h5py.Dataset):
        return isinstance(item, h5py.Group)
    return not (item.is_virtual or item.external or item.shape is None or "MATLAB_empty" in item.attrs)


def _is_nested(item: Any) -> bool:
    """A group is a struct, and an array of references is a cell array or a field of a struct array."""
    import h5py

    return isinstance(item, h5py.Group) or h5py.check_ref_dtype(item.dtype) is h5py.Reference


class _Hdf5File:
    def __init__(self, root: Any, is_from_matlab: bool, reading: Reading) -> None:
        self.root = root
        self._is_from_matlab = is_from_matlab
        self._reading = reading
        self._allowance = Allowance()

    def tree(self, item: Any, depth: int) -> Tree:
        if not _holds_data(item) or depth == MOST_DEPTH:
            return Stored((0, 0), "f")
        if not _is_nested(item):
            return self.stored(item)
        if hasattr(item, "keys"):
            self._allowance.spend(_COST_OF_A_MEMBER * len(item))
            return {name: self.tree(child, depth + 1) for name, child in _children(item).items()}
        self._allowance.spend(_COST_OF_A_MEMBER * item.size)
        return [self.tree(self.root[reference], depth + 1) for reference in self._values(item).flat]

    def stored(self, dataset: Any) -> Stored:
        """MATLAB stores the axes in reverse; other writers of HDF5 do not."""
        dtype = dataset.dtype
        is_reversed = self._is_from_matlab or "MATLAB_class" in dataset.attrs
        has_parts = dtype.names == ("real", "imag") and all(dtype[part].kind in "iuf" for part in dtype.names)

        def load() -> NDArray[Any]:
            array = self._values(dataset)
            if has_parts:
                array = array["real"] + 1j * array["imag"]
            return array.T if is_reversed else array

        kind = "U" if dataset.attrs.get("MATLAB_class") in (b"char", b"string") else "c" if has_parts else dtype.kind
        return Stored(dataset.shape[::-1] if is_reversed else dataset.shape, kind, load)

    def _values(self, dataset: Any) -> NDArray[Any]:
        if dataset.chunks:  # A chunk is unpacked whole, and may be larger than the array.
            counts = [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
            if math.prod(counts) > _MOST_CHUNKS:
                raise unreadable(f"An array is stored in more than {_MOST_CHUNKS} chunks.")
            self._reading.check_unpacked(math.prod(dataset.chunks) * dataset.dtype.itemsize)
        self._reading.check_unpacked(dataset.size * dataset.dtype.itemsize)
        return np.asarray(dataset[()])
