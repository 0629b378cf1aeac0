"""A file's bytes to requests, one for each frame."""

from typing import Any

import numpy as np

from app.errors import RequestError
from app.files.csv_cells import read_cells
from app.files.csv_columns import csv_variables
from app.files.formats import sniff_format, unreadable
from app.files.hdf5 import hdf5_variables
from app.files.matlab import mat_variables
from app.files.messages import requests_from_message
from app.files.numpy_files import npy_variables, npz_variables
from app.files.variables import requests_from_variables
from app.settings import Limits
from app.wire.decoding import decode
from chanest.encoding import Encoding

__all__ = ["read_requests", "sniff_format"]


def read_requests(
    content: bytes,
    name: str,
    limits: Limits,
    variable: str | None = None,
    axes: str | None = None,
    layout: dict[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """Each request has complex `pilots` [antennas, pilots], and what else the file gives. Raises RequestError.

    `layout` replaces or completes the file's; with no `type`, it keeps the file's type. The pipeline checks the result.
    """
    limits.check("max_body_bytes", len(content), "file", "bytes")
    if not content:
        raise unreadable("The file is empty.")
    file_format = sniff_format(content, name)
    if file_format in ("json", "msgpack"):
        if variable is not None or axes is not None:
            raise RequestError("file", "A request's pilots are [antennas][pilots]: leave out --variable and --axes.")
        return requests_from_message(decode(content, Encoding[file_format.upper()], limits), limits, layout)
    try:
        with np.errstate(all="ignore"):
            if file_format == "csv":
                variables, axes = csv_variables(read_cells(content, limits), variable, axes)
                variable = "pilots"
            elif file_format == "mat73":
                variables = hdf5_variables(content, limits)
            else:
                variables = {"npy": npy_variables, "npz": npz_variables, "mat": mat_variables}[file_format](content)
            return requests_from_variables(variables, limits, variable, axes, layout)
    except RequestError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy, SciPy and h5py share no narrower type for a damaged file.
        cause = ascii(str(error)[:120])[1:-1].rstrip(".") or type(error).__name__
        raise unreadable(f"The file cannot be read as {file_format}: {cause}.") from error
