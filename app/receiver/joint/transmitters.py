"""Ports that were given as one transmitter's, but differ in their frequency offset or in their timing."""

from collections import defaultdict
from itertools import combinations

import numpy as np
from scipy.special import gammaincinv

from app.numerics.floors import TINY
from app.receiver.joint.family_fit import FamilyFit
from app.receiver.joint.passes import Passes
from app.receiver.time.changes import Change, Measured

_LEAST_TURN_RAD = 0.05  # Between two pilot symbols. Less passes for a little Doppler, and does no harm.
_WORST_LEAKAGE = 2.0  # Paths halfway between two bins of delay have twice the usual variance, from half the fades.
_EARLY_SHARE = 0.2  # Of one port's energy, which comes before the other has any.
_EMPTY_SHARE = 0.03  # Of that. A precoder's beam may turn away from a path, but seldom by more than 15 dB.
_FALSE_RATE = 1e-3


def regrouped(passes: Passes, given: tuple[int, ...]) -> tuple[int, ...] | None:
    """A transmitter for each port that was asked for, or None if the `given` ones will do."""
    unlike = _unlike_in_offset(passes.changes) | {pair for fit in passes.fits for pair in _unlike_in_timing(fit)}
    sending = set(range(len(given))).difference(passes.placement.silent)
    unlike = {(a, b) for a, b in unlike if {a, b} <= sending and given[a] == given[b]}
    if not unlike:
        return None
    groups: list[list[int]] = []
    for port in range(len(given)):
        alike = (own for own in groups if given[own[0]] == given[port] and not any((p, port) in unlike for p in own))
        if (group := next(alike, None)) is None:
            groups.append([port])
        else:
            group.append(port)
    numbers = {port: number for number, group in enumerate(groups) for port in group}
    return tuple(numbers[port] for port in range(len(given)))


def _unlike_in_offset(changes: list[list[Change]]) -> set[tuple[int, int]]:
    """Pairs of ports, in rising order, that turn by different angles between the same symbols."""
    phases: dict[tuple[int, int], dict[int, Measured]] = defaultdict(dict)
    for change in (each for own in changes for each in own):
        phases[change.earlier, change.later] |= change.phases_rad
    unlike = set()
    for by_port in phases.values():
        for (a, one), (b, other) in combinations(sorted(by_port.items()), 2):
            turn_rad, variance = (one.value - other.value + np.pi) % (2 * np.pi) - np.pi, one.variance + other.variance
            dof = 1 / sum((each.variance / variance) ** 2 / max(each.dof, 1) for each in (one, other))
            if (
                abs(turn_rad) > _LEAST_TURN_RAD
                and Measured(turn_rad, _WORST_LEAKAGE * variance, dof / _WORST_LEAKAGE).is_sure
            ):
                unlike.add((a, b))
    return unlike


def _unlike_in_timing(fit: FamilyFit) -> set[tuple[int, int]]:
    """Pairs of which one lacks the other's first paths, by more than fading explains."""
    ports, paths = fit.family.ports, fit.estimate.paths
    if len(ports) < 2 or paths.toa_s.shape[1] < 2 or not (paths.toa_s == paths.toa_s[0]).all():
        return set()
    assert paths.amplitude_std is not None
    # With its bound, so that a path is only taken to be absent where it would have been seen.
    powers, bounds = (
        np.reshape(abs(each) ** 2, (-1, len(ports), each.shape[1])) for each in (paths.amplitudes, paths.amplitude_std)
    )
    antennas, totals = len(powers), powers.sum(axis=(0, 2))[:, None] + TINY
    powers, bounds = powers.sum(axis=0) / totals, np.minimum(bounds.sum(axis=0) / totals, 1)
    early, most_early = powers.cumsum(axis=1), np.maximum(powers, bounds).cumsum(axis=1)
    fades = antennas * early**2 / ((powers**2).cumsum(axis=1) + TINY) + TINY
    deepest = np.minimum(gammaincinv(fades, _FALSE_RATE) / fades, _EMPTY_SHARE)
    is_ahead = ((early > _EARLY_SHARE)[:, None] & (most_early < (deepest * early)[:, None])).any(axis=2)
    return {(min(ports[a], ports[b]), max(ports[a], ports[b])) for a, b in np.argwhere(is_ahead)}
