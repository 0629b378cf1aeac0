"""Every remedy in turn. Each stays only if the frame is then likelier, after the penalty of describing it."""

from dataclasses import dataclass, replace

from app.numerics.impairments.clipping import is_finely_rounded, were_cut_short
from app.numerics.impairments.explanation import Explanation, Frame, explain
from app.numerics.impairments.mixing import Mixing, find_mixing
from app.numerics.impairments.skew import Skews, find_skews
from app.numerics.impairments.steps import Steps, find_steps
from app.numerics.types import Booleans

_MOST_CLIPPED = 0.6  # Of a row. With more gone, the rest cannot foresee them.


@dataclass(frozen=True)
class Diagnosis:
    explanation: Explanation  # Of the frame with its steps and skews undone.
    is_clipped: Booleans | None = None  # [rows, coefficients], as measured.
    is_wild_code: Booleans | None = None  # [rows, coefficients], where they mix the subcarriers.
    steps: Steps | None = None
    skews: Skews | None = None
    mixing: Mixing | None = None
    is_clipping_mended: bool = False


def _can_spare(is_lost: Booleans) -> bool:
    return bool(is_lost.mean(axis=1).max() <= _MOST_CLIPPED)


def _without_clipped(measured: Frame, is_at_limit: Booleans) -> Explanation | None:
    if not is_at_limit.any() or not _can_spare(is_at_limit):
        return None
    explanation = explain(replace(measured, is_lost=is_at_limit))
    return explanation if were_cut_short(explanation) else None


def diagnose(frame: Frame, measured: Frame, is_at_limit: Booleans, are_delays_common: bool) -> Diagnosis:
    """Find what is wrong with a frame.

    Args:
        measured: The same as the receiver measured it: `frame` itself, or one with a coding.
        is_at_limit: [rows, coefficients] of that.
        are_delays_common: Whether the estimator fits the rows together. Only then do skews and shared noise matter.
    """
    unclipped, is_wild_code = _without_clipped(measured, is_at_limit), None
    if measured.coding is None:
        best = unclipped or explain(frame)
    else:
        coded = unclipped or (explain(measured) if measured.may_be_uneven else None)
        best = explain(frame)
        if coded and (unclipped or (coded.noise.is_outlier.any() and coded.score > best.score)):
            best, is_wild_code = explain(replace(frame, samples=coded.evened()[0])), coded.noise.is_outlier
    is_plain = not _can_spare(is_at_limit) or (is_at_limit.any() and is_finely_rounded(measured.samples[~is_at_limit]))
    # One clean path has a constant magnitude too.
    is_clipped = is_at_limit if unclipped or (is_plain and len(best.model.fit.delays) > 1) else None

    steps = skews = None
    if not frame.is_shaped and (stepped := find_steps(best)):
        steps, best = stepped
    if are_delays_common and (skewed := find_skews(best)):
        skews, best = skewed
    mixing = find_mixing(best) if are_delays_common else None
    return Diagnosis(best, is_clipped, is_wild_code, steps, skews, mixing, is_clipping_mended=unclipped is not None)
