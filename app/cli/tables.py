"""Replies for a person to read."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.table import Table

from app.files.text import printable
from app.files.writing import angle_columns, angles_of, paths_of

Reply = dict[str, Any]


def print_replies(replies: list[Reply]) -> None:
    # A fixed width, because Rich would cut digits off to fit a narrow terminal.
    console = Console(markup=False, emoji=False, highlight=False, width=200)
    if len(replies) == 1:
        console.print(_heading(replies[0]), soft_wrap=True)
        console.print(_paths(replies[0]) if np.any(replies[0]["num_paths"]) else "No paths.")
        console.print(_antennas(replies[0]))
    else:
        console.print(_frames(replies))
        console.print("Medians over the antennas. --frame N shows the paths of one frame, and --out saves all.")


def print_warnings(replies: list[Reply]) -> None:
    """Each kind once, with the first frame's words."""
    found = defaultdict(list)
    for frame, reply in enumerate(replies):
        for warning in reply["warnings"]:
            found[warning["code"]].append((frame, warning["message"]))
    for code, cases in found.items():
        if len(replies) > 1:
            frame, message = cases[0]
            where = f" in {len(dict(cases))} of {len(replies)} frames, first in frame {frame}"
            typer.echo(printable(f"Warning ({code}){where}: {message}"), err=True)
        else:
            for _, message in cases:
                typer.echo(printable(f"Warning ({code}): {message}"), err=True)


def _heading(reply: Reply) -> str:
    earliest, latest = 1e9 * np.asarray(reply["delay_window_s"])
    label = "" if reply["id"] is None else f"{reply['id']}: "
    resolution = f"resolution {1e9 * reply['delay_resolution_s']:.4g} ns"
    return printable(f"{label}{reply['estimator']}, window {earliest:.6g} to {latest:.6g} ns, {resolution}")


def _table(*titles: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in titles:
        table.add_column(title, justify="right")
    return table


def _shown(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _paths(reply: Reply) -> Table:
    angles = angle_columns([reply])
    titles = ("Azimuth °", "± °", "Elevation °", "± °")[: len(angles)]
    table = _table("Antenna", "Path", "Delay ns", "± ns", "Power dB", "± dB", "Phase °", *titles)
    for antenna in range(len(reply["num_paths"])):
        for index, (toa_s, toa_std_s, real, imaginary, std, power_db) in enumerate(paths_of(reply, antenna)):
            std_db = 20 * math.log10(1 + std / size) if (size := math.hypot(real, imaginary)) else math.inf
            delay = f"{1e9 * toa_s:.3f}", _shown(1e9 * toa_std_s, ".3f")
            phase = f"{math.degrees(math.atan2(imaginary, real)):.1f}"
            direction = (_shown(math.degrees(each), ".2f") for each in angles_of(reply, angles, antenna, index))
            table.add_row(str(antenna), str(index), *delay, f"{power_db:.2f}", _shown(std_db, ".2f"), phase, *direction)
    return table


_STATISTICS = {
    "SNR dB": ("snr_db", 1, ".1f"),
    "First arrival ns": ("first_arrival_s", 1e9, ".2f"),
    "± ns": ("first_arrival_std_s", 1e9, ".2f"),
    "RMS spread ns": ("rms_delay_spread_s", 1e9, ".2f"),
}


def _column(reply: Reply, name: str) -> Any:
    """An older service's reply may lack it."""
    return np.full(len(reply["num_paths"]), np.nan) if reply.get(name) is None else reply[name]


def _antennas(reply: Reply) -> Table:
    table = _table("Antenna", *_STATISTICS)
    for antenna in range(len(reply["num_paths"])):
        cells = (_shown(scale * _column(reply, name)[antenna], style) for name, scale, style in _STATISTICS.values())
        table.add_row(str(antenna), *cells)
    return table


def _median(values: Any) -> float:
    return math.nan if np.isnan(values).all() else float(np.nanmedian(values))


def _frames(replies: list[Reply]) -> Table:
    has_ids = any(reply["id"] is not None for reply in replies)
    table = _table("Frame", *["Id"] * has_ids, "Paths", *_STATISTICS, "Warnings")
    for frame, reply in enumerate(replies):
        label = [printable("" if reply["id"] is None else reply["id"])[:40]] * has_ids
        cells = (_shown(scale * _median(_column(reply, name)), style) for name, scale, style in _STATISTICS.values())
        codes = printable(" ".join(warning["code"] for warning in reply["warnings"]))
        table.add_row(str(frame), *label, f"{_median(reply['num_paths']):g}", *cells, codes)
    return table
