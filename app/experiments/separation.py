"""Experiment B: two equal paths T or 2T apart on four antennas, with and without jitter between the antennas."""

from itertools import product

from app.bounds.rayleigh import rayleigh_toa_std_s
from app.experiments.setting import (
    AS_PRINTED,
    JITTER_S,
    PER_ANTENNA,
    PILOTS,
    SAMPLE_S,
    SPACING_HZ,
    Experiment,
    Point,
    bounds_s,
    delay_errors_s,
    draw_frames,
    rms,
    two_paths,
)

_ANTENNAS = 4


def _measure(trials: int, seed: int, gap_samples: int, snr_db: float) -> list[Point]:
    channel = two_paths(gap_samples * SAMPLE_S, 0)
    values_s = {}
    for group, jitter_s in (("common delays", 0), ("jitter of ±T/50", JITTER_S)):
        frames = draw_frames(trials, seed, channel, antennas=_ANTENNAS, snr_db=snr_db, jitter_s=jitter_s)
        for style, options in (("refined", {}), ("as printed", AS_PRINTED)):
            values_s[group, style] = float(rms(delay_errors_s(frames, channel["toa_s"], options), None))
        if not jitter_s:
            values_s["", "bound"] = float(rms(bounds_s(frames, channel["toa_s"]), None))
    values_s["", "one-path bound"] = rayleigh_toa_std_s(PILOTS * SPACING_HZ, 0.5, 10 ** (-snr_db / 10), _ANTENNAS)
    panel = "Paths T apart" if gap_samples == 1 else f"Paths {gap_samples}T apart"
    return [Point("b_separation", panel, *curve, snr_db, value_s / SAMPLE_S) for curve, value_s in values_s.items()]


EXPERIMENT = Experiment(
    cases=list(product([1, 2], range(-10, 41, 5))),
    measure=_measure,
    axes={"b_separation": (PER_ANTENNA, "RMS delay error (samples)")},
)
