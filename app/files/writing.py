"""Replies as the bytes of a .npz, .mat or CSV file."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.files.text import printable

Reply = dict[str, Any]

SUFFIXES = (".npz", ".mat", ".csv")
PATH_COLUMNS = ("toa_s", "toa_std_s", "amplitude_re", "amplitude_im", "amplitude_std", "power_db")
_ANGLE_COLUMNS = ("azimuth_rad", "azimuth_std_rad", "elevation_rad", "elevation_std_rad")
_NUMERIC_FIELDS = (
    "num_paths toa_s amplitudes toa_std_s amplitude_std subcarriers frequency_response error_variance noise_variance "
    "snr_db first_arrival_s mean_delay_s rms_delay_spread_s diffuse_fraction delay_window_s delay_resolution_s "
    "compute_s first_arrival_std_s outlier_subcarriers"
)


def saved(replies: list[Reply], suffix: str) -> bytes:
    if suffix == ".csv":
        return _csv(replies)
    arrays, stream = _arrays(replies), io.BytesIO()
    if suffix == ".npz":
        np.savez(stream, **arrays)
    else:
        from scipy.io import savemat

        # Objects become cells, where MATLAB would pad the rows of a matrix of characters.
        cells = {name: array.astype(object) for name, array in arrays.items() if array.dtype.kind == "U" and array.ndim}
        savemat(stream, arrays | cells)
    return stream.getvalue()


def paths_of(reply: Reply, antenna: int) -> Iterator[tuple[float, ...]]:
    """The PATH_COLUMNS of each path."""
    for path in range(int(reply["num_paths"][antenna])):
        at, crb = (antenna, path), reply["crb"]
        gain = complex(reply["amplitudes"][at])
        power_db = 20 * np.log10(abs(gain)) if gain else -np.inf
        values = reply["toa_s"][at], crb["toa_std_s"][at], gain.real, gain.imag, crb["amplitude_std"][at], power_db
        yield tuple(map(float, values))


def angle_columns(replies: list[Reply]) -> list[str]:
    """Those that any reply has."""
    return [name for name in _ANGLE_COLUMNS if any((reply | reply["crb"]).get(name) is not None for reply in replies)]


def _angles(reply: Reply, name: str) -> Any:
    own = (reply | reply["crb"]).get(name)
    return np.full(np.shape(reply["toa_s"]), np.nan) if own is None else own


def angles_of(reply: Reply, names: list[str], antenna: int, path: int) -> list[float]:
    return [float(_angles(reply, name)[antenna, path]) for name in names]


def _arrays(replies: list[Reply]) -> dict[str, Any]:
    flat = [reply | reply["crb"] for reply in replies]
    arrays = {name: _padded([np.asarray(reply[name]) for reply in flat]) for name in _NUMERIC_FIELDS.split()}
    for name in angle_columns(replies):
        arrays[name] = _padded([np.asarray(_angles(reply, name)) for reply in replies])
    arrays["id"] = np.array([_id(reply) for reply in replies])
    arrays["estimator"] = np.array([reply["estimator"] for reply in replies])
    arrays["warnings"] = np.array([_codes(reply) for reply in replies])
    return arrays if len(replies) > 1 else {name: array[0, ...] for name, array in arrays.items()}


def _padded(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    if len(shapes := {array.shape for array in arrays}) == 1:
        return np.stack(arrays)
    blank = complex(np.nan, np.nan) if arrays[0].dtype.kind == "c" else np.nan
    stack = np.full((len(arrays), *map(max, zip(*shapes, strict=True))), blank)
    for frame, array in zip(stack, arrays, strict=True):
        frame[tuple(map(slice, array.shape))] = array
    return stack


def _id(reply: Reply) -> str:
    return "" if reply["id"] is None else str(reply["id"])


def _codes(reply: Reply) -> str:
    return " ".join(warning["code"] for warning in reply["warnings"])


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, also after splitting the line at a semicolon."""
    parts = printable(text).split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part for part in parts)


def _csv(replies: list[Reply]) -> bytes:
    writer = csv.writer(stream := io.StringIO())
    angles = angle_columns(replies)
    writer.writerow(["frame", "id", "antenna", "path", *PATH_COLUMNS, "snr_db", "warnings", *angles])
    for frame, reply in enumerate(replies):
        label = reply["id"] if isinstance(reply["id"], int) else _as_text(_id(reply))
        for antenna, snr_db in enumerate(reply["snr_db"]):
            paths = [[index, *path] for index, path in enumerate(paths_of(reply, antenna))]
            for path in paths or [[np.nan] * (1 + len(PATH_COLUMNS))]:
                own = angles_of(reply, angles, antenna, int(path[0])) if paths else [np.nan] * len(angles)
                numbers, directions = (
                    ["" if np.isnan(each) else each for each in row] for row in ([*path, float(snr_db)], own)
                )
                writer.writerow([frame, label, antenna, *numbers, _as_text(_codes(reply)), *directions])
    return stream.getvalue().encode()
