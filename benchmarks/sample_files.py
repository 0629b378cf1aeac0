"""Small files in every format, written from the formats' descriptions and with no code of the readers."""

import io
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import h5py
import numpy as np
import openpyxl

from app.numerics.types import Complexes, Floats

_FLOAT_BITS = {"4358": (9, 5), "4366c0": (12, 6)}  # Of a part with its sign, and of the exponent.


def written(save: Callable[..., object], *arguments: Any, **keywords: Any) -> bytes:
    save(stream := io.BytesIO(), *arguments, **keywords)
    return stream.getvalue()


def save_mat73(stream: io.BytesIO, variables: dict[str, Any], heading: bytes = b"MATLAB 7.3 MAT-file") -> None:
    """A dict is a struct, and a tuple a cell array."""

    def put(group: Any, name: str, value: Any) -> Any:
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key, item in value.items():
                put(inner, key, item)
        elif isinstance(value, tuple):
            cells = group.file.require_group("#refs#")
            links = [[put(cells, f"item{len(cells)}", item).ref] for item in value]
            group.create_dataset(name, data=links, dtype=h5py.ref_dtype)
        else:
            array = np.atleast_2d(value).T
            is_complex = array.dtype.kind == "c"
            group[name] = np.rec.fromarrays([array.real, array.imag], names="real,imag") if is_complex else array
        return group[name]

    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    stream.seek(0)
    stream.write(heading)


def workbook(**sheets: Iterable[Sequence[object]]) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def table(header: str, *columns: Iterable[float], separator: str = ",") -> str:
    rows = (separator.join(f"{value:.12g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows] if header else rows) + "\n"


def in_parts(values: Complexes, parts: str) -> tuple[Floats, Floats]:
    """`parts` is as --parts takes it."""
    size, angle = parts.split(",")
    if size == "re":
        return values.real, values.imag
    return 20 * np.log10(abs(values)) if size == "db" else abs(values), np.angle(values, deg=angle == "deg")


def intel_record(values: Complexes, antennas: Sequence[int] = (0, 1, 2), is_wide: bool = False) -> bytes:
    """For [30, chains, streams] whole numbers. Each subcarrier starts with three spare bits."""
    _, chains, streams = values.shape
    bits = at = 0
    for subcarrier in values:
        at += 3
        for part in np.stack([subcarrier.real, subcarrier.imag], -1).ravel():
            bits, at = bits | (int(part) & 0xFF) << at, at + 8
    size, order = 60 * chains * streams + 12, sum(antenna << 2 * chain for chain, antenna in enumerate(antennas))
    header = struct.pack("<IHHBBBBBbBBHH", 0, 0, 0, chains, streams, 30, 30, 30, -90, 30, order, size, 0x800 * is_wide)
    return struct.pack(">HB", 21 + size, 0xBB) + header + bits.to_bytes(size, "little")


def nexmon_capture(
    reports: Iterable[tuple[int, int, int, Complexes]], chip: str, power: int = 0, chip_id: int = 0, chanspec: int = 0
) -> bytes:
    """Each report is a sequence number, a core, a stream, and a whole FFT of whole numbers, times 2 to the `power`."""
    parts = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, 1)]
    for sequence, core, stream, bins in reports:
        if chip in _FLOAT_BITS:
            width, exponent = _FLOAT_BITS[chip]
            real, imaginary = (abs(each).astype(int) | (each < 0) << width - 1 for each in (bins.real, bins.imag))
            data = (real << exponent + width | imaginary << exponent | power % 2**exponent).astype("<u4").tobytes()
        else:
            data = np.stack([bins.real, bins.imag], 1).astype("<i2").tobytes()
        header = b"\x11" * 4 + bytes([2, 0, 0, 0, 0, 1])
        header += struct.pack("<HHHH", sequence, core | stream << 3, chanspec, chip_id)
        packet = b"\xff" * 6 + b"NEXMON\x08\x00\x45" + bytes(27) + header + data
        parts += [struct.pack("<IIII", 0, 0, len(packet), len(packet)), packet]
    return b"".join(parts)


def esp32_line(bins: Complexes, has_commas: bool = False) -> str:
    """As ESP32-CSI-Tool prints it, or with commas as esp-csi does."""
    numbers = [str(int(part)) for value in bins for part in (value.imag, value.real)]
    listed = f'"[{",".join(numbers)}]"' if has_commas else f"[{' '.join(numbers)} ]"
    return f"CSI_DATA,AP,02:00:00:00:00:07,-60,11,{'0,' * 18}1.5,{len(numbers)},{listed}\n"
