"""Phase noise, as a phase that all subcarriers of a symbol share: the common phase error (CPE).

It is a random walk from symbol to symbol, whose variance q is chosen by the evidence. Fading and an offset turn the
symbols too, but smoothly, so only what a polynomial leaves counts as evidence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Booleans, Complexes, Floats
from app.receiver.data.decisions import Decisions

_STEP_VARIANCES = np.append(0, 10.0 ** np.arange(-6, -0.4, 0.25))
_SMOOTH_DEGREE, _FREE = 3, 1e2  # The second is a variance that says nothing of a phase.
_SURE = 7.0  # In log-likelihood.
_LEAST_COHERENCE = 0.75  # Between the data and its points.
_GOOD_MISFIT, _BETTER = 3.0, 0.25
_DECISION_ROUNDS = 3


class CommonPhase(NamedTuple):
    phases_rad: Floats  # [symbols]
    variances: Floats  # [symbols]
    step_variance: float  # q; zero if nothing shows phase noise.


def measured_phases(ports: Sequence[Decisions], symbols: int) -> tuple[Floats, Floats] | None:
    """[symbols] how far a transmitter's data is turned from its points, and the variance of that; or None."""
    phases = np.zeros(symbols)
    if any(
        each.is_open.any() for each in ports
    ):  # Decisions pull in only from near by, and the fourth power from afar.
        sums = np.sum(
            [-(each.data**4 * (each.weights / (16 + each.weights)) ** 4).sum(axis=1) for each in ports], axis=0
        )
        phases = np.where(abs(sums) > 0, np.angle(sums) / 4, 0) * _is_better_turned(ports, np.angle(sums) / 4)
    for _ in range(_DECISION_ROUNDS):
        turned = [each.times(np.exp(-1j * phases)[:, None]) for each in ports]
        weights = [each.weights * (1 if each.are_reliable else ~each.is_open) for each in turned]
        pairs = list(zip(turned, weights, strict=True))
        products: Complexes = np.sum([np.vecdot(each.points * own, each.data) for each, own in pairs], axis=0)
        energies = np.sum([np.vecdot(own, abs(each.points) ** 2) for each, own in pairs], axis=0)
        phases = phases + np.angle(products)
        if not any(each.is_open.any() for each in ports):
            break
    if not energies.any() or abs(products).sum() < _LEAST_COHERENCE * energies.sum():
        return None
    before, after = (
        float(np.mean([each.times(np.exp(-1j * own)[:, None]).misfit() for each in ports]))
        for own in (0 * phases, phases)
    )
    if after > max(_GOOD_MISFIT, _BETTER * before):  # More has changed than a phase.
        return None
    return phases * (energies > 0), np.minimum(max(after, 1) / (2 * energies + TINY), _FREE)


def _is_better_turned(ports: Sequence[Decisions], phases: Floats) -> Booleans:
    turned = sum(each.times(np.exp(-1j * phases)[:, None]).misfit(axis=1) for each in ports)
    return np.asarray(turned < sum(each.misfit(axis=1) for each in ports))


def step_variance(phases_rad: Floats, variances: Floats) -> float:
    """The likeliest q, or zero unless that is much likelier."""
    count = len(phases_rad)
    if np.count_nonzero(variances < _FREE) <= _SMOOTH_DEGREE + 2:
        return 0.0
    smooth = np.vander(np.linspace(-1, 1, count), _SMOOTH_DEGREE + 1)
    covariances = _STEP_VARIANCES[:, None, None] * _walk(count) + _FREE * smooth @ smooth.T + np.diag(variances + 1e-12)
    evidence = -(np.linalg.slogdet(covariances)[1] + np.linalg.solve(covariances, phases_rad) @ phases_rad) / 2
    return float(_STEP_VARIANCES[evidence.argmax()]) if evidence.max() > evidence[0] + _SURE else 0.0


def smoothed(phases_rad: Floats, variances: Floats, step: float) -> CommonPhase:
    """Wiener's estimate of a random walk with this step variance, from measurements with these variances."""
    prior = step * _walk(len(phases_rad)) + 1
    gains = np.linalg.solve(prior + np.diag(variances), prior).T
    return CommonPhase(gains @ phases_rad, np.maximum((prior - gains @ prior).diagonal(), 0), step)


def _walk(count: int) -> Floats:
    return np.minimum.outer(np.arange(count), np.arange(count)).astype(float)
