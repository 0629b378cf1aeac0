"""How often a reply with no warning is too sure, and how often a sound request gets a warning."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from app.errors import RequestError
from app.models.request import Defaults
from app.pipeline import Pipeline
from app.settings import Limits
from benchmarks.accuracy.setting import Run
from benchmarks.accuracy.sweep.frames import random_frame
from benchmarks.accuracy.sweep.scenes import Trial
from benchmarks.accuracy.sweep.slots import random_slot
from benchmarks.markdown import Rows

TRIALS, _SLOT_EVERY = 6000, 3
_PIPELINE = Pipeline(limits=Limits.model_construct())


class Outcome(NamedTuple):
    index: int
    trial: Trial
    too_sure_db: float  # The response's mean squared error over its mean `error_variance`.
    warnings: set[str]  # Their codes, without the notes. A refusal counts as one.
    arrival_sigmas: float  # The first arrival's error over its deviation, in the median row; NaN if there is none.
    is_sound_slot: bool


def trial_of(run: Run, index: int) -> Trial:
    draw = random_frame if index % _SLOT_EVERY else random_slot
    return draw(run.rng(index), list(_PIPELINE.registry))


def reply_to(trial: Trial) -> dict[str, Any]:
    series = None
    if len(trial.requests) > 1:
        series = _PIPELINE.start_series(Defaults(estimator=trial.requests[0]["estimator"]), is_tracked=True)
    return [_PIPELINE.estimate(request, series) for request in trial.requests][-1]


def _is_sound_slot(trial: Trial, reply: dict[str, Any]) -> bool:
    """With enough to go by: 4 blocks, 0 dB and two pilot symbols. Directions and EVM have limits of their own."""
    request = trial.requests[0]
    if "grid" not in request or request["estimator"] != "auto" or request.keys() & {"array", "modulation"}:
        return False
    return (
        trial.snr_db >= 0 and request["grid"].shape[2] >= 48 and not np.isnan(reply["frequency_offset_range_hz"]).all()
    )


def outcome_of(run: Run, index: int) -> Outcome:
    trial = trial_of(run, index)
    try:
        reply = reply_to(trial)
    except RequestError as error:
        return Outcome(index, trial, np.nan, {error.code}, np.nan, False)
    error = np.nanmean(abs(reply["frequency_response"] - trial.response) ** 2)
    sigmas = abs(reply["first_arrival_s"] - trial.first_arrival_s) / reply["first_arrival_std_s"]
    with np.errstate(divide="ignore"):
        too_sure_db = float(10 * np.log10(error / np.mean(reply["error_variance"])))
    warnings = {each["code"] for each in reply["warnings"] if each["level"] != "note"}
    arrival_sigmas = np.nan if np.isnan(sigmas).all() else np.nanmedian(sigmas)
    return Outcome(index, trial, too_sure_db, warnings, arrival_sigmas, _is_sound_slot(trial, reply))


def outcomes(run: Run) -> Iterator[Outcome]:
    """Without their arrays."""
    for index in range(run.frames(TRIALS)):
        outcome = outcome_of(run, index)
        settings = {"estimator": outcome.trial.requests[0]["estimator"]}
        yield outcome._replace(trial=outcome.trial._replace(requests=[settings], response=np.empty(0, complex)))


def _row(title: str, found: list[Outcome]) -> list[str]:
    unwarned = [each for each in found if not each.warnings]
    too_sure_db = np.array([each.too_sure_db for each in unwarned])
    sigmas = np.array([each.arrival_sigmas for each in unwarned])
    usual = Counter(code for each in found for code in each.warnings).most_common(2)
    return [
        title,
        str(len(found)),
        f"{100 - 100 * len(unwarned) / len(found):.1f}",
        ", ".join(f"`{code}`" for code, _ in usual),
        f"{np.median(too_sure_db):.1f}",
        f"{100 * np.mean(~(too_sure_db < 6)):.2f}",
        f"{too_sure_db.max():.1f}",
        f"{100 * np.mean(sigmas > 4):.1f}",
    ]


def table(run: Run) -> Rows:
    titles = "Median too sure, dB", "Over 6 dB, %", "Worst, dB", "First arrival past 4 deviations, %"
    yield ["Requests", "Count", "Warned, %", "Most often", *titles]
    found = list(outcomes(run))
    yield _row("All", found)
    yield _row("Frames", [each for each in found if each.index % _SLOT_EVERY])
    yield _row("Slots", [each for each in found if not each.index % _SLOT_EVERY])
    yield _row("Sound slots, by `auto`", [each for each in found if each.is_sound_slot])
    for name in _PIPELINE.registry:
        yield _row(f"`{name}`", [each for each in found if each.trial.requests[0]["estimator"] == name])
