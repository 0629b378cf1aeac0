"""Replies as the bytes of a .npz, .mat or CSV file."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.files.text import printable

Reply = dict[str, Any]

SUFFIXES = (".npz", ".mat", ".csv")
PATH_COLUMNS = ("toa_s", "toa_std_s", "amplitude_re", "amplitude_im", "amplitude_std", "power_db")
CANDIDATE_COLUMNS = ("candidate_nmse_db", "candidate_nmse_std_db", "candidate_loss_db")
_ANGLE_COLUMNS = ("azimuth_rad", "azimuth_std_rad", "elevation_rad", "elevation_std_rad")
_NOT_NUMBERS = ("id", "estimator", "warnings", "crb")
_PORT_COLUMNS = ("first_arrival_s", "frequency_offset_hz", "max_doppler_hz", "evm_db")
_PLACE_COLUMNS = ("slot", "start_sample")


def saved(replies: list[Reply], suffix: str) -> bytes:
    if suffix == ".csv":
        return _csv(_slot_rows(replies) if is_slot_reply(replies[0]) else _frame_rows(replies))
    arrays = _arrays(replies)
    stream = io.BytesIO()
    if suffix == ".npz":
        np.savez(stream, **arrays)
    else:
        from scipy.io import savemat

        # Objects become cells, where MATLAB would pad the rows of a matrix of characters.
        cells = {name: array.astype(object) for name, array in arrays.items() if array.dtype.kind == "U" and array.ndim}
        savemat(stream, arrays | cells)
    return stream.getvalue()


def is_slot_reply(reply: Reply) -> bool:
    return "symbols" in reply


def strongest_antenna(reply: Reply) -> int:
    """Of a slot."""
    return int(np.nan_to_num(reply["snr_db"], nan=-np.inf).max(axis=1).argmax())


def of_antenna(reply: Reply, antenna: int) -> Reply:
    """A slot's paths on one antenna, shaped as a frame's, with a row for each port."""
    crb = reply["crb"] | {"amplitude_std": reply["crb"]["amplitude_std"][antenna]}
    return reply | {"amplitudes": reply["amplitudes"][antenna], "snr_db": reply["snr_db"][antenna], "crb": crb}


def paths_of(reply: Reply, antenna: int) -> Iterator[tuple[float, ...]]:
    """The PATH_COLUMNS of each path."""
    for path in range(int(reply["num_paths"][antenna])):
        at = (antenna, path)
        crb = reply["crb"]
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
    """Every array and number, and NaN where only some replies have it."""
    flat = [reply | reply["crb"] for reply in replies]
    names = [name for reply in flat for name, value in reply.items() if value is not None and name not in _NOT_NUMBERS]
    arrays = {}
    for name in dict.fromkeys(names):
        values = [reply.get(name) for reply in flat]
        blank = np.empty((0,) * np.ndim(next(value for value in values if value is not None)))
        arrays[name] = _padded([blank if value is None else np.asarray(value) for value in values])
    arrays["id"] = np.array([_id(reply) for reply in replies])
    arrays["estimator"] = np.array([reply["estimator"] for reply in replies])
    arrays["warnings"] = np.array([codes_of(reply) for reply in replies])
    return arrays if len(replies) > 1 else {name: array[0, ...] for name, array in arrays.items()}


def _padded(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    if len(shapes := {array.shape for array in arrays}) == 1:
        return np.stack(arrays)
    blank = complex(np.nan, np.nan) if any(array.dtype.kind == "c" for array in arrays) else np.nan
    stack = np.full((len(arrays), *map(max, zip(*shapes, strict=True))), blank)
    for frame, array in zip(stack, arrays, strict=True):
        frame[tuple(map(slice, array.shape))] = array
    return stack


def _id(reply: Reply) -> str:
    return "" if reply["id"] is None else str(reply["id"])


def codes_of(reply: Reply) -> str:
    return " ".join(warning["code"] for warning in reply["warnings"])


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, also after splitting the line at a semicolon."""
    parts = printable(text).split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part for part in parts)


def _csv(rows: Iterator[list[Any]]) -> bytes:
    csv.writer(stream := io.StringIO()).writerows(["" if cell != cell else cell for cell in row] for row in rows)
    return stream.getvalue().encode()


def _label(reply: Reply) -> int | str:
    return reply["id"] if isinstance(reply["id"], int) else _as_text(_id(reply))


def _path_cells(reply: Reply, row: int, angles: list[str]) -> Iterator[list[Any]]:
    """From `path` on. With no paths, there is still a line for the SNR and the warnings."""
    rest = float(reply["snr_db"][row]), _as_text(codes_of(reply))
    for index, path in enumerate(paths_of(reply, row)):
        yield [index, *path, *rest, *angles_of(reply, angles, row, index)]
    if not reply["num_paths"][row]:
        yield [*[np.nan] * (1 + len(PATH_COLUMNS)), *rest, *[np.nan] * len(angles)]


def _frame_rows(replies: list[Reply]) -> Iterator[list[Any]]:
    angles = angle_columns(replies)
    yield ["frame", "id", "antenna", "path", *PATH_COLUMNS, "snr_db", "warnings", *angles]
    for frame, reply in enumerate(replies):
        for antenna in range(len(reply["snr_db"])):
            yield from ([frame, _label(reply), antenna, *cells] for cells in _path_cells(reply, antenna, angles))


def _slot_rows(replies: list[Reply]) -> Iterator[list[Any]]:
    angles = angle_columns(replies)
    places = [name for name in _PLACE_COLUMNS if name in replies[0]]
    scores = [name for name in CANDIDATE_COLUMNS if any(reply.get(name) is not None for reply in replies)]
    yield [
        "frame",
        "id",
        *places,
        "antenna",
        "layer",
        *_PORT_COLUMNS,
        "path",
        *PATH_COLUMNS,
        "snr_db",
        "warnings",
        *angles,
        *scores,
    ]
    for frame, reply in enumerate(replies):
        for antenna, layer in np.ndindex(reply["snr_db"].shape):
            own, tail = of_layer(reply, _PORT_COLUMNS, layer), of_layer(reply, scores, layer)
            head = [frame, _label(reply), *map(reply.get, places), antenna, layer, *own]
            yield from ([*head, *cells, *tail] for cells in _path_cells(of_antenna(reply, antenna), layer, angles))


def of_layer(reply: Reply, names: Iterable[str], layer: int) -> list[float]:
    return [np.nan if reply.get(name) is None else float(reply[name][layer]) for name in names]
