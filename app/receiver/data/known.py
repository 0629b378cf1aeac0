"""Whether the data that a request gives is what was sent: by the slope of the equalised data over it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.receiver.data.decisions import Decisions

_SURE_SIGMAS = 4.0
# How far a slope may be from one. Next to the pilots only its size counts, since an offset past their range turns it.
_NEAR_PILOTS, _UNEXPLAINED = 0.3, 0.1


class Slopes(NamedTuple):
    """Each is [symbols]."""

    values: Complexes
    deviations: Floats  # Infinite where nothing is known.


def slopes_of(decisions: Decisions) -> Slopes:
    weights = decisions.weights / (1 + decisions.weights) * ~decisions.is_open
    energies = np.vecdot(weights, abs(decisions.points) ** 2)
    values = np.vecdot(weights * decisions.points, decisions.data) / (energies + TINY)
    terms = abs(weights * decisions.points * (decisions.data - values[:, None] * decisions.points))
    is_enough = np.count_nonzero(weights * abs(decisions.points), axis=1) > 4
    return Slopes(values, np.where(is_enough, np.linalg.norm(terms, axis=1) / (energies + TINY), np.inf))


def wrong_symbols(slopes: Mapping[int, Slopes], is_judged: Booleans, is_strict: bool) -> dict[int, Integers]:
    """By port, those of the judged [symbols] on which the slope is surely not one.

    `is_strict` for symbols that even a channel fitted to the data does not explain.
    """
    found = {}
    for port, (values, deviations) in slopes.items():
        distances = abs(values - 1) - _UNEXPLAINED if is_strict else abs(abs(values) - 1) - _NEAR_PILOTS
        is_known = is_judged & np.isfinite(deviations)
        is_wrong = is_known & (distances > _SURE_SIGMAS * deviations)
        if not is_wrong.any() and is_known.any():  # In much noise, only all symbols together may be sure.
            pooled = np.linalg.norm(deviations[is_known]) / is_known.sum()
            is_wrong = (
                is_known
                & (1 - _NEAR_PILOTS - abs(values[is_known].mean()) > _SURE_SIGMAS * pooled)
                & (abs(values[is_known]).mean() < 1 - _NEAR_PILOTS)
            )
        if is_wrong.any():
            found[port] = np.flatnonzero(is_wrong)
    return found
