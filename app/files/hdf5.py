"""MATLAB's .mat of version 7.3, which is HDF5."""

import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.files.formats import unreadable
from app.files.stored import MOST_VARIABLES, Stored
from app.settings import Limits

_MOST_CHUNKS = 1 << 16


def hdf5_variables(content: bytes, limits: Limits) -> dict[str, Stored]:
    """The arrays at the top level. Links, and arrays whose data lies in other files, are left out."""
    import h5py

    file = h5py.File(io.BytesIO(content), "r")
    if len(file) > MOST_VARIABLES:
        raise unreadable(f"The file holds more than {MOST_VARIABLES} variables.")
    variables = {}
    for name in file:
        if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        if not isinstance(item, h5py.Dataset):
            variables[name] = Stored((), "O", lambda: np.empty(0))
        elif not (item.is_virtual or item.external or item.shape is None or "MATLAB_empty" in item.attrs):
            variables[name] = _stored(item, content.startswith(b"MATLAB") or "MATLAB_class" in item.attrs, limits)
    return variables


def _stored(dataset: Any, is_reversed: bool, limits: Limits) -> Stored:
    """MATLAB stores the axes in reverse; other writers of HDF5 do not."""
    dtype = dataset.dtype
    has_parts = dtype.names == ("real", "imag") and all(dtype[part].kind in "iuf" for part in dtype.names)

    def load() -> NDArray[Any]:
        if dataset.chunks:  # A chunk is unpacked whole, and may be larger than the array.
            counts = [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
            if math.prod(counts) > _MOST_CHUNKS:
                raise unreadable(f"An array is stored in more than {_MOST_CHUNKS} chunks.")
            limits.check("max_body_bytes", math.prod(dataset.chunks) * dtype.itemsize, "file", "bytes once unpacked")
        limits.check("max_body_bytes", dataset.size * dtype.itemsize, "file", "bytes once unpacked")
        array = np.asarray(dataset[()])
        if has_parts:
            array = array["real"] + 1j * array["imag"]
        return array.T if is_reversed else array

    kind = "U" if dataset.attrs.get("MATLAB_class") in (b"char", b"string") else "c" if has_parts else dtype.kind
    return Stored(dataset.shape[::-1] if is_reversed else dataset.shape, kind, load)
