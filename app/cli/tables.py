"""Replies for a person to read."""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from app.cli.notices import warning_codes
from app.cli.quality import quality_tables
from app.cli.table_parts import new_table, shown
from app.files.text import printable
from app.files.writing import (
    Reply,
    angle_columns,
    angles_of,
    is_slot_reply,
    of_antenna,
    paths_of,
    strongest_antenna,
)

_Columns = dict[str, tuple[str, float, str]]  # By title: the reply's field, its scale and its format.


def print_replies(replies: list[Reply], numbers: list[int]) -> None:
    """`numbers` are those of their frames in the file."""
    # A fixed width, because Rich would cut digits off to fit a narrow terminal.
    console = Console(markup=False, emoji=False, highlight=False, width=200)
    first = replies[0]
    is_slot = is_slot_reply(replies[0])
    if len(replies) > 1:
        console.print(_slots(replies, numbers) if is_slot else _frames(replies, numbers))
        for table in quality_tables(replies, numbers):
            console.print(table)
        medians = "The SNR is the median" if is_slot else "Medians"
        console.print(f"{medians} over the antennas. --frame N shows the paths of one frame, and --out saves all.")
        return
    console.print(_heading(first), soft_wrap=True)
    if not np.any(first["num_paths"]):
        console.print("No paths.")
    elif is_slot:
        strongest = strongest_antenna(first)
        console.print(_paths(of_antenna(first, strongest), "Layer"))
        console.print(f"Powers and phases are those on antenna {strongest}, the strongest.")
    else:
        console.print(_paths(first, "Antenna"))
    console.print(_slots(replies, numbers) if is_slot else _antennas(first))
    for table in quality_tables(replies, numbers):
        console.print(table)


def _heading(reply: Reply) -> str:
    earliest, latest = 1e9 * np.asarray(reply["delay_window_s"])
    label = "" if reply["id"] is None else f"{reply['id']}: "
    resolution = f"resolution {1e9 * reply['delay_resolution_s']:.4g} ns"
    return printable(f"{label}{reply['estimator']}, window {earliest:.6g} to {latest:.6g} ns, {resolution}")


def _paths(reply: Reply, row_title: str) -> Table:
    angles = angle_columns([reply])
    titles = ("Azimuth °", "± °", "Elevation °", "± °")[: len(angles)]
    table = new_table(row_title, "Path", "Delay ns", "± ns", "Power dB", "± dB", "Phase °", *titles)
    for antenna in range(len(reply["num_paths"])):
        for index, (toa_s, toa_std_s, real, imaginary, std, power_db) in enumerate(paths_of(reply, antenna)):
            std_db = 20 * math.log10(1 + std / size) if (size := math.hypot(real, imaginary)) else math.inf
            delay = f"{1e9 * toa_s:.3f}", shown(1e9 * toa_std_s, ".3f")
            phase = f"{math.degrees(math.atan2(imaginary, real)):.1f}"
            direction = (shown(math.degrees(each), ".2f") for each in angles_of(reply, angles, antenna, index))
            table.add_row(str(antenna), str(index), *delay, f"{power_db:.2f}", shown(std_db, ".2f"), phase, *direction)
    return table


_STATISTICS: _Columns = {
    "SNR dB": ("snr_db", 1, ".1f"),
    "First arrival ns": ("first_arrival_s", 1e9, ".2f"),
    "± ns": ("first_arrival_std_s", 1e9, ".2f"),
    "RMS spread ns": ("rms_delay_spread_s", 1e9, ".2f"),
}


def _column(reply: Reply, name: str) -> Any:
    """A slot has no EVM without a modulation, and an older service's reply may lack more."""
    return np.full(len(reply["num_paths"]), np.nan) if reply.get(name) is None else reply[name]


def _cells(reply: Reply, columns: _Columns, pick: Callable[[Any], float]) -> list[str]:
    """`pick` takes a column's values, one for each antenna or layer, to the one that is shown."""
    return [shown(scale * pick(_column(reply, name)), style) for name, scale, style in columns.values()]


def _antennas(reply: Reply) -> Table:
    table = new_table("Antenna", *_STATISTICS)
    for antenna in range(len(reply["num_paths"])):
        table.add_row(str(antenna), *_cells(reply, _STATISTICS, itemgetter(antenna)))
    return table


def _median(values: Any) -> float:
    return math.nan if np.isnan(values).all() else float(np.nanmedian(values))


def _warnings(reply: Reply) -> str:
    return printable(" ".join(warning_codes(reply)))


def _frames(replies: list[Reply], numbers: list[int]) -> Table:
    has_ids = any(reply["id"] is not None for reply in replies)
    id_title = ["Id"] if has_ids else []
    table = new_table("Frame", *id_title, "Paths", *_STATISTICS, "Warnings")
    for frame, reply in zip(numbers, replies, strict=True):
        label = [printable("" if reply["id"] is None else reply["id"])[:40]] if has_ids else []
        cells = _cells(reply, _STATISTICS, _median)
        table.add_row(str(frame), *label, f"{_median(reply['num_paths']):g}", *cells, _warnings(reply))
    return table


_OF_LAYERS: _Columns = {
    "Offset Hz": ("frequency_offset_hz", 1, ".1f"),
    "± Hz": ("frequency_offset_std_hz", 1, ".1f"),
    "Doppler Hz": ("max_doppler_hz", 1, ".0f"),
    "EVM dB": ("evm_db", 1, ".1f"),
}


def _slots(replies: list[Reply], numbers: list[int]) -> Table:
    places = {"Slot": "slot", "Start sample": "start_sample"} if "start_sample" in replies[0] else {}
    columns = _STATISTICS | _OF_LAYERS
    is_many = len(replies) > 1
    titles = [*places, "Layer", "Paths", *columns]
    table = new_table("Frame", *titles, "Warnings") if is_many else new_table(*titles)
    for frame, reply in zip(numbers, replies, strict=True):
        reply = reply | {"snr_db": [_median(layer) for layer in reply["snr_db"].T]}
        head = [f"{reply[name]:.12g}" for name in places.values()]
        for layer, paths in enumerate(reply["num_paths"]):
            cells = [*head, str(layer), str(paths), *_cells(reply, columns, itemgetter(layer))]
            if is_many:
                cells = [str(frame), *cells, _warnings(reply)]
            table.add_row(*cells)
    return table
