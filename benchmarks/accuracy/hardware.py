"""Frames with a radio's faults, with and without the defences; and how honest a first arrival's deviation is."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy import array_errors, profiles, ranging
from benchmarks.accuracy.setting import Run, error_db, replies, reply_to, stacked
from benchmarks.faults import FAULTS, Case
from benchmarks.markdown import Rows

_FRAMES, _PROFILE_FRAMES = 30, 100
RADIO_TABLES = {"array-errors": array_errors.table, "uwb": ranging.table}


class Outcome(NamedTuple):
    error_db: float  # Of the response.
    late_ns: float  # The first arrival's error on the worst antenna, in the median frame.
    codes: list[set[str]]  # Of each frame's warnings.
    compute_s: float  # The median.


def outcome(fault: str, run: Run, antennas: int = 4, **fields: Any) -> Outcome:
    rng = run.rng(list(FAULTS).index(fault), antennas)
    cases = [FAULTS[fault][0](Case.sound(rng, antennas)) for _ in range(run.frames(_FRAMES))]
    results = [reply_to(case.request | fields) for case in cases]
    misses_s = abs(stacked(results, "first_arrival_s") - [case.first_arrival_s for case in cases])
    return Outcome(
        error_db(stacked(results), np.array([case.response for case in cases])),
        1e9 * float(np.median(np.fmax.reduce(misses_s, axis=1))),
        [{warning["code"] for warning in result["warnings"]} for result in results],
        float(np.median(stacked(results, "compute_s"))),
    )


def table(run: Run) -> Rows:
    yield ["Fault", "Error, dB", "First arrival off by, ns", "Warning", "Frames with it, %", "Time / a sound frame's"]
    sound_s = outcome("None", run, estimator="auto").compute_s
    for fault, (_, code) in FAULTS.items():
        ours, plain = (outcome(fault, run, estimator="auto", robust=robust) for robust in (True, False))
        yield [
            fault,
            f"{ours.error_db:.1f} ({plain.error_db:.1f})",
            f"{ours.late_ns:.1f} ({plain.late_ns:.1f})".replace("nan", "none"),
            f"`{code}`" if code else "",
            f"{100 * np.mean([code in codes for codes in ours.codes]):.0f}" if code else "",
            f"{ours.compute_s / sound_s:.0f}",
        ]


def first_arrivals(run: Run) -> Rows:
    yield ["Channel", "Median error, samples", "Within 3 deviations, %"]
    for channel in profiles.CHANNELS:
        medians, shares = [], []
        for snr_db in profiles.SNRS_DB:
            pilots, _, _, frames = profiles.drawn(channel, snr_db, run, _PROFILE_FRAMES)
            results = replies(pilots.settings, frames.received, estimator="auto", output={"subcarriers": []})
            misses_s = abs(stacked(results, "first_arrival_s") - frames.toa_s.min(axis=2))[:, 0]
            medians.append(f"{np.nanmedian(misses_s) / results[0]['delay_resolution_s']:.2f}")
            shares.append(f"{100 * np.mean(misses_s < 3 * stacked(results, 'first_arrival_std_s')[:, 0]):.0f}")
        yield [channel, " / ".join(medians), " / ".join(shares)]
