"""`auto` on whole slots, between the Wiener filter for the window and the oracle."""

from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.profiles import SNRS_DB, taps
from benchmarks.accuracy.setting import Run, error_db, reply_to, stacked
from benchmarks.markdown import Rows
from benchmarks.pilots import even_over, of_paths
from benchmarks.slot_cases import SlotCase, pusch

_SLOTS = 40
_SRS = {"type": "nr-srs", "subcarrier_spacing_hz": 30e3, "slot": 3, "sequence_id": 7, "srs_symbols": [10, 13]}
CASES = {
    "1 layer": SlotCase(pusch(1), 52, 2, "TDLA30", 10, 100),
    "2 layers": SlotCase(pusch(2), 52, 4, "TDLB100", 100, -200),
    "4 layers, 3 DMRS symbols": SlotCase(pusch(4, dmrs_symbols=[2, 7, 11]), 24, 4, "TDLC300", 400, 300),
    "6 layers, type 2": SlotCase(pusch(6, config_type=2), 24, 8, "TDLA30", 50, 50),
    "1 layer, few pilots": SlotCase(pusch(1), 6, 1, "TDLB100", 300, 100),
    "SRS, 4 ports": SlotCase(_SRS | {"ports_per_user": 4}, 48, 4, "TDLA30", 30, 50),
    "LTE, 2 ports": SlotCase({"type": "lte-crs", "cell_id": 7, "subframe": 3, "ports": [0, 1]}, 50, 2, "EVA", 70, 200),
}


class Scores(NamedTuple):
    behind_oracle_db: float
    ahead_of_windowed_db: float
    claimed_over_true_error_db: float
    offset_error_hz: float


def scores(name: str, snr_db: int, run: Run) -> Scores:
    case, seed = CASES[name], int(run.rng(list(CASES).index(name), snr_db).integers(2**63))
    slots = case.slots(snr_db, run.frames(_SLOTS), seed)
    requests, truth = [slot["request"] for slot in slots], stacked([slot["truth"] for slot in slots])
    results = [reply_to(request) for request in requests]
    window_s = np.median(stacked(results, "delay_window_s"), axis=0)
    ours = error_db(stacked(results), truth)
    oracle, windowed = (
        error_db(case.wiener(stacked(requests, "grid"), correlation, 10 ** (-snr_db / 10)), truth)
        for correlation in (of_paths(*taps(case.profile)), even_over(tuple(window_s)))
    )
    claimed = 10 * np.log10(stacked(results, "error_variance").mean())
    offset_error_hz = np.sqrt(np.nanmean((stacked(results, "frequency_offset_hz") - case.offset_hz) ** 2))
    return Scores(ours - oracle, windowed - ours, claimed - ours, offset_error_hz)


def table(run: Run) -> Rows:
    titles = ["Behind the oracle", "Ahead of windowed LMMSE", "`error_variance` over truth", "Offset's error, Hz"]
    yield ["Signal", "Blocks, antennas", "Channel, Doppler", *titles]
    for name, case in CASES.items():
        *decibels, offsets = np.transpose([scores(name, snr_db, run) for snr_db in SNRS_DB])
        cells = [" / ".join(f"{value:.1f}" for value in column) for column in decibels]
        scene = f"{case.blocks}, {case.antennas}", f"{case.profile}, {case.doppler_hz} Hz"
        yield [name, *scene, *cells, " / ".join(f"{value:.0f}" for value in offsets)]
