"""Streams with and without tracking, beside the oracle."""

import numpy as np

from benchmarks.accuracy.setting import PAPER, Run, error_db, rayleigh_frames, replies, stacked
from benchmarks.markdown import Rows
from benchmarks.pilots import of_paths

_FRAMES, _SETTLING_FRAMES, _STREAMS = 200, 30, 10
DELAYS_S = np.array([337e-9, 568e-9, 884e-9, 1161e-9])
POWERS = 10 ** (np.array([0, -3, -6, -9]) / 10)
_ESTIMATORS = ("scs-fri", "auto")
MOTIONS = {  # The most that a delay moves in a frame: all together, and each on its own.
    "Still": (0, 0),
    "Each path drifts, up to 0.1 ns a frame": (0, 0.1e-9),
    "The clock drifts, up to 1.5 ns a frame": (1.5e-9, 0),
}


def behind_oracle_db(motion: str, run: Run, estimators: tuple[str, ...] = _ESTIMATORS) -> list[float]:
    """For each estimator, frame by frame and then tracked: four paths on two antennas at 0 dB."""
    rng, (common_s, own_s) = run.rng(list(MOTIONS).index(motion)), MOTIONS[motion]
    truths, estimates = [], []
    for _ in range(run.frames(_STREAMS)):
        drift_s = common_s * rng.uniform(-1, 1) + own_s * rng.uniform(-1, 1, len(DELAYS_S))
        fields = {"antennas": 2, "snr_db": 0, "frames": _FRAMES, "drift_s_per_frame": drift_s}
        frames = rayleigh_frames(PAPER, DELAYS_S, POWERS, rng, **fields)
        oracle = [
            received @ PAPER.wiener(of_paths(toa_s[0], POWERS), 1.0)
            for received, toa_s in zip(frames.received, frames.toa_s, strict=True)
        ]
        ours = [
            stacked(replies(PAPER.settings, frames.received, is_tracked, estimator=name))
            for name in estimators
            for is_tracked in (False, True)
        ]
        truths.append(frames.response[_SETTLING_FRAMES:])
        estimates.append(np.array([oracle, *ours])[:, _SETTLING_FRAMES:])
    oracle_db, *ours_db = (error_db(each, np.concatenate(truths)) for each in np.concatenate(estimates, axis=1))
    return [own_db - oracle_db for own_db in ours_db]


def table(run: Run) -> Rows:
    yield ["Delays", *(f"`{name}`{how}" for name in _ESTIMATORS for how in ("", ", tracked"))]
    for motion in MOTIONS:
        yield [motion, *(f"{gap_db:.2f}" for gap_db in behind_oracle_db(motion, run))]
