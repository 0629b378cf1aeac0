"""Experiment A: two paths 2T apart, the second a tenth as strong, on 1 to 8 uncorrelated antennas."""

import math
from itertools import product

from app.experiments.setting import (
    AS_PRINTED,
    PER_ANTENNA,
    SAMPLE_S,
    Experiment,
    Point,
    bounds_s,
    delay_errors_s,
    draw_frames,
    rms,
    two_paths,
)

_CHANNEL = two_paths(2 * SAMPLE_S, -20)
_PANELS = ("Strong path", "Weak path")
_SUMMED = "SNR per pilot, summed over the antennas (dB)"
_ALGORITHM_ANTENNAS = 4


def _by_antennas(trials: int, seed: int, antennas: int, summed_db: float) -> list[Point]:
    frames = draw_frames(trials, seed, _CHANNEL, antennas=antennas, snr_db=summed_db - 10 * math.log10(antennas))
    group, bounds = f"{antennas} antenna{'s' * (antennas > 1)}", bounds_s(frames, _CHANNEL["toa_s"])
    curves = {("a_antennas", "bound"): rms(bounds) / SAMPLE_S}
    for style, options in (("refined", {}), ("as printed", AS_PRINTED)):
        errors = delay_errors_s(frames, _CHANNEL["toa_s"], options)
        curves["a_antennas", style], curves["a_efficiency", style] = rms(errors) / SAMPLE_S, rms(errors / bounds)
    return [
        Point(figure, panel, group, style, summed_db, value)
        for (figure, style), values in curves.items()
        for panel, value in zip(_PANELS, values, strict=True)
    ]


def _by_algorithm(trials: int, seed: int, snr_db: float) -> list[Point]:
    frames = draw_frames(trials, seed, _CHANNEL, antennas=_ALGORITHM_ANTENNAS, snr_db=snr_db)

    def weak_path(options: dict[str, object]) -> float:
        return float(rms(delay_errors_s(frames, _CHANNEL["toa_s"], options))[1] / SAMPLE_S)

    references = {"refined": weak_path({}), "bound": rms(bounds_s(frames, _CHANNEL["toa_s"]))[1] / SAMPLE_S}
    points = []
    for method, panel in (("esprit", "Block-ESPRIT"), ("prony", "Block-Prony")):
        for rounds in range(4):
            value = weak_path({"method": method, "cadzow_iterations": rounds, "refine": False})
            points.append(Point("a_algorithms", panel, f"Cadzow × {rounds}", "as printed", snr_db, value))
        points += [Point("a_algorithms", panel, "", style, snr_db, value) for style, value in references.items()]
    return points


def _measure(trials: int, seed: int, antennas: int | None, snr_db: float) -> list[Point]:
    return _by_algorithm(trials, seed, snr_db) if antennas is None else _by_antennas(trials, seed, antennas, snr_db)


EXPERIMENT = Experiment(
    cases=[*product([None], range(0, 41, 5)), *product([1, 2, 4, 8], range(-5, 51, 5))],
    measure=_measure,
    axes={
        "a_antennas": (_SUMMED, "RMS delay error (samples)"),
        "a_efficiency": (_SUMMED, "RMS of each error over its own bound"),
        "a_algorithms": (PER_ANTENNA, f"RMS delay error of the weak path, {_ALGORITHM_ANTENNAS} antennas (samples)"),
    },
)
