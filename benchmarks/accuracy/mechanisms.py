"""What each mechanism and tuned constant gains: the same frames, with one of them taken out or changed."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np

from app.numerics.diffuse import evidence, hybrid
from app.numerics.tracking import timing
from benchmarks.accuracy import profiles, tracking
from benchmarks.accuracy.setting import PAPER, Frames, Run, error_db, rayleigh_frames, replies, stacked
from benchmarks.markdown import Rows
from benchmarks.pilots import Pilots

_FRAMES, _STREAM_FRAMES = 40, 600


def _no_faint_paths(model: Any, posterior: Any) -> tuple[Any, Any, Any, float]:
    return np.empty(0), posterior.amplitudes[:0], np.zeros_like(posterior.amplitudes), 0.0


IN_AUTO: dict[str, tuple[Any, dict[str, Any]]] = {
    "No faint paths": (hybrid, {"faint_paths": _no_faint_paths}),
    "No delays of each antenna's own": (hybrid, {"_LEAST_WIDTH_DOF": math.inf}),
    "No margin for bumps": (evidence, {"_BUMP_MARGIN": 1e-9}),
    "No margin for widths": (evidence, {"_WIDTH_MARGIN": 0}),
    "No margin for paths": (evidence, {"_PATH_MARGIN": 0}),
    "Bumps start with no share of crowded paths": (evidence, {"_CROWD_SHARE": 0}),
    "Widths start with no share of their path": (evidence, {"_WIDTH_SHARE": 0}),
}
IN_TRACKING: dict[str, tuple[Any, dict[str, Any]]] = {
    "Tracking learns no drift": (timing, {"_MOST_DRIFT_GAIN": 0}),
    "Tracking has no margin for jumps": (timing, {"_JUMP_MARGIN": 0}),
}


@cache
def _channels(run: Run) -> dict[str, tuple[Pilots, Frames]]:
    """The profiles, and four paths: with common delays, and with delays that differ by 1 ns between antennas."""
    cases = {}
    for channel, snr_db in product(profiles.CHANNELS, profiles.SNRS_DB):
        pilots, _, _, frames = profiles.drawn(channel, snr_db, run, _FRAMES)
        cases[f"{channel} at {snr_db} dB"] = pilots, frames
    for (name, jitter_s), snr_db in product({"Four paths": 0, "Jittered paths": 1e-9}.items(), (0, 20, 40)):
        fields = {"antennas": 4, "snr_db": snr_db, "jitter_s": jitter_s, "frames": run.frames(2 * _FRAMES)}
        frames = rayleigh_frames(PAPER, tracking.DELAYS_S, tracking.POWERS, run.rng(snr_db), **fields)
        cases[f"{name} at {snr_db} dB"] = PAPER, frames
    return cases


def auto_error_db(case: str, run: Run) -> float:
    pilots, frames = _channels(run)[case]
    return error_db(stacked(replies(pilots.settings, frames.received, estimator="auto")), frames.response)


def auto_errors_db(run: Run) -> dict[str, float]:
    return {case: auto_error_db(case, run) for case in _channels(run)}


def tracking_errors_db(run: Run) -> dict[str, float]:
    """Of `scs-fri`, on four paths and two antennas at 0 dB. The clock moves them over at most 250 ns."""
    index = np.arange(run.frames(_STREAM_FRAMES))
    frames = rayleigh_frames(
        PAPER, tracking.DELAYS_S, tracking.POWERS, run.rng(), antennas=2, snr_db=0, frames=len(index)
    )
    shifts_s = {
        "A still clock": 0 * index,
        "A clock that drifts and is reset": 2.5e-9 * (index % 100),
        "Timing commands": 173e-9 * (index // 20 % 2),
    }
    errors_db = {}
    for name, shift_s in shifts_s.items():
        turns = np.exp(-2j * np.pi * PAPER.spacing_hz * np.outer(shift_s, PAPER.band))[:, None]
        received = frames.received * turns[..., PAPER.subcarriers - PAPER.band[0]]
        errors_db[name] = error_db(stacked(replies(PAPER.settings, received, True)), frames.response * turns)
    return errors_db


def _rows(changes: dict[str, tuple[Any, dict[str, Any]]], measure: Callable[[Run], dict[str, float]], run: Run) -> Rows:
    usual_db = measure(run)
    for change, (module, values) in changes.items():
        with patch.multiple(module, **values):
            losses_db = {case: changed_db - usual_db[case] for case, changed_db in measure(run).items()}
        worst = max(losses_db, key=losses_db.__getitem__)
        yield [change, f"{np.mean(list(losses_db.values())):.2f}", f"{losses_db[worst]:.2f}", worst]


def table(run: Run) -> Rows:
    yield ["Change", "Mean loss, dB", "Worst loss, dB", "Worst case"]
    yield from _rows(IN_AUTO, auto_errors_db, run)
    yield from _rows(IN_TRACKING, tracking_errors_db, run)
