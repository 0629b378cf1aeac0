"""How well a slot's data came through, as tables: the SINR over the band, and a candidate's score."""

import numpy as np
from rich.table import Table

from app.cli.table_parts import new_table, shown
from app.files.writing import CANDIDATE_COLUMNS, Reply, of_layer
from app.numerics.types import Floats

_MOST_STRETCHES = 12


def quality_tables(replies: list[Reply], numbers: list[int]) -> list[Table]:
    """Those of which the replies have anything to say. `numbers` are those of their frames."""
    tables = []
    for field, build in (("sinr_db", _sinr), ("candidate_nmse_db", _candidate)):
        if own := {frame: reply for frame, reply in zip(numbers, replies, strict=True) if reply.get(field) is not None}:
            tables.append(build(own, ["Frame"] if len(replies) > 1 else []))
    return tables


def _pooled_db(sinr_db: Floats) -> float:
    """Of the blocks' mean error power, as each block's figure is of its elements'."""
    known_db = sinr_db[~np.isnan(sinr_db)]
    with np.errstate(divide="ignore", over="ignore"):
        return float(-10 * np.log10(np.mean(10 ** (-known_db / 10)))) if len(known_db) else np.nan


def _sinr(replies: dict[int, Reply], frame_title: list[str]) -> Table:
    blocks = max(reply["sinr_db"].shape[1] for reply in replies.values())
    step = -(-blocks // _MOST_STRETCHES)
    stretches = [range(first, min(first + step, blocks)) for first in range(0, blocks, step)]
    titles = [f"{each[0]}..{each[-1]}" if len(each) > 1 else str(each[0]) for each in stretches]
    table = new_table(*frame_title, "Layer", "SINR dB", f"Blocks {titles[0]}", *titles[1:])
    for frame, reply in replies.items():
        for layer, sinr_db in enumerate(reply["sinr_db"]):
            pieces = sinr_db, *(sinr_db[each.start : each.stop] for each in stretches)
            head = [str(frame)] * len(frame_title)
            table.add_row(*head, str(layer), *(shown(_pooled_db(piece), ".1f") for piece in pieces))
    return table


def _candidate(replies: dict[int, Reply], frame_title: list[str]) -> Table:
    table = new_table(*frame_title, "Layer", "Candidate's NMSE dB", "± dB", "Its loss of SINR dB")
    for frame, reply in replies.items():
        for layer in range(len(reply["candidate_nmse_db"])):
            scores = of_layer(reply, CANDIDATE_COLUMNS, layer)
            table.add_row(*[str(frame)] * len(frame_title), str(layer), *(shown(score, ".2f") for score in scores))
    return table
