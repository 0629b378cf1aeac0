"""The first arrival among fitted paths: the earliest that is neither a bump in the noise nor a filter's doing.

A radio's filter multiplies the channel by a nearly real gain. That smears each path, and gives it echoes in pairs that
mirror each other about it. A true early path has no such twin. Delays here are in samples.
"""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import Tables, grams, project
from app.numerics.delay.noise import sure_level
from app.numerics.floors import TINY
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import squared
from app.numerics.sparse.refinement import Fit
from app.numerics.types import Complexes, Floats

_STRONGEST_RIPPLE = 0.1  # Of its path's power: the echoes of a gain that swings by ±6 dB.
_MIRROR_MISMATCH = 0.06  # Of an echo's power, beyond noise. A path in a dense channel matches in about 2 % of tries.
_FEWEST_SURE_ROWS = 3  # Rows on which one match is no accident.
_SKIRT = 0.1  # Over the fourth power of the distance: the echoes' power where the band's edges are 10 dB down.
_MOST_PIECES, _WIDEST_PIECES = 7, 7.0  # Of one smeared path.
_SMEAR_REACH = 0.5  # For each piece. A path further ahead may be a true one, too weak to spoil the symmetry.
_WIDEST_SMEAR = 0.35  # Σ c t² / Σ c. Past this the gain has nulls inside the band.
_MOST_TILT = 0.15  # Of the gain, between the band's middle and its edge.
_PHASE_RIPPLE = 1e-3  # Share of the power that a real filter leaves in quadrature: 2° rms.
_WIDTHS_TO_THE_EDGE = 1.5  # From a cluster's middle to its start.
_CROWD, _CROWD_STD = 1.5, 0.15  # Three paths this close each stand for several, and the first is late by about that.


class Arrival(NamedTuple):
    path: int  # The nearest fitted path, counted by rising delay; -1 if there is none.
    delay: float  # In cells, as is the next.
    extra_std: float  # A deviation beyond the path's own bound.


@inner
def _noise_allowance(dof: float) -> float:
    """What a sum of so many unit exponentials stays under, 99 times in 100."""
    return dof + 2.4 * math.sqrt(dof) + 1.3


@inner
def _quadrature_energy(delays: Floats, amplitudes: Complexes, centre: float) -> float:
    """What is left of some paths' energy once each row is one path at `centre` behind any real gain.

    It is (‖H‖² - |∫ H(f)² exp(4jπ f centre) df|) / 2.
    """
    paths, rows = amplitudes.shape
    energy, mirrored = 0.0, np.zeros(rows, np.complex128)
    for i in range(paths):
        for j in range(i + 1):
            times = 1 + (i != j)
            overlap, image = times * np.sinc(delays[i] - delays[j]), times * np.sinc(delays[i] + delays[j] - 2 * centre)
            for p in range(rows):
                energy += overlap * (amplitudes[i, p] * amplitudes[j, p].conjugate()).real
                mirrored[p] += image * amplitudes[i, p] * amplitudes[j, p]
    for p in range(rows):
        energy -= math.sqrt(squared(mirrored[p]))
    return energy / 2


@inner
def _smeared_path(delays: Floats, amplitudes: Complexes) -> float:
    """The delay of one path behind a lowpass filter that these paths would add up to, or NaN if there is none."""
    paths, rows = amplitudes.shape
    energy, first, second, tilt = TINY, 0.0, 0.0, 0.0
    for p in range(rows):
        total = moment = square = 0j
        for k in range(paths):
            lag = delays[k] - delays[0]
            total, moment, square = (
                total + amplitudes[k, p],
                moment + amplitudes[k, p] * lag,
                square + amplitudes[k, p] * lag**2,
            )
        energy += squared(total)
        first, second = first + (moment * total.conjugate()).real, second + (square * total.conjugate()).real
        tilt += (math.pi * (moment * total.conjugate()).imag) ** 2 / (squared(total) + TINY)
    centre, width = delays[0] + first / energy, second / energy - (first / energy) ** 2
    # Several pieces can also make a gain that is flat in the middle, or has a slight dip there.
    least_width = 0.0 if paths == 2 else -_WIDEST_SMEAR / 4
    if not (least_width < width < _WIDEST_SMEAR and delays[0] < centre and tilt < _MOST_TILT**2 * energy):
        return np.nan
    for step in (0.05, 0.002):
        before, here = (
            _quadrature_energy(delays, amplitudes, centre - step),
            _quadrature_energy(delays, amplitudes, centre),
        )
        after = _quadrature_energy(delays, amplitudes, centre + step)
        centre += min(max(step * (before - after) / (2 * max(before + after - 2 * here, TINY)), -0.2), 0.2)
    allowed = _noise_allowance(rows * (paths - 1) / 2) + (paths > 2) * _PHASE_RIPPLE * energy
    return centre if _quadrature_energy(delays, amplitudes, centre) < allowed else np.nan


@inner
def _near(tables: Tables, delays: Floats, amplitudes: Complexes, roots: Floats, at: float) -> Complexes:
    """[rows] the amplitude at one delay, with all paths taken out but those within half a sample of it."""
    cells = np.empty(2)
    cells[0] = at * tables.sample
    seen = project(tables, cells[:1])[0][0]
    for p in range(len(seen)):
        seen[p] *= roots[p]
    for k in range(len(delays)):
        cells[1] = delays[k] * tables.sample
        share = grams(tables, cells)[0][0, 1] - (abs(delays[k] - at) < 0.5)
        for p in range(len(seen)):
            seen[p] -= share * amplitudes[k, p]
    return seen


@inner
def _repeats(tables: Tables, delays: Floats, amplitudes: Complexes, roots: Floats, k: int, parent: int) -> int:
    """How often the next two strongest paths have the echoes that path k would be of its parent, as a filter's are."""
    paths, rows = amplitudes.shape
    ratio, parent_energy, energies = 0j, TINY, np.zeros(paths)
    for p in range(rows):
        ratio += amplitudes[k, p] * amplitudes[parent, p].conjugate()
        parent_energy += squared(amplitudes[parent, p])
        for other in range(paths):
            energies[other] += squared(amplitudes[other, p]) * (abs(delays[other] - delays[parent]) > 1)
    ratio, distance, count = ratio / parent_energy, delays[parent] - delays[k], 0
    for _ in range(2):
        other = 0
        for j in range(paths):
            other = j if energies[j] > energies[other] else other
        expected, energies[other] = squared(ratio) * energies[other], 0
        for side in (-1, 1):
            at = delays[other] + side * distance
            if expected > 4 * _noise_allowance(rows) and tables.earliest < at * tables.sample < tables.latest:
                seen, mismatch = _near(tables, delays, amplitudes, roots, at), 0.0
                for p in range(rows):
                    mismatch += squared(seen[p] - (ratio if side < 0 else ratio.conjugate()) * amplitudes[other, p])
                count += mismatch < _MIRROR_MISMATCH * expected + _noise_allowance(rows)
    return count


@inner
def _is_ripple(tables: Tables, delays: Floats, amplitudes: Complexes, roots: Floats, energies: Floats, k: int) -> bool:
    """Whether path k is the early half of a pair of echoes about a stronger path."""
    rows = len(roots)
    for parent in range(k + 1, len(delays)):
        distance, share = delays[parent] - delays[k], energies[k] / energies[parent]
        mirror = delays[parent] + distance
        if share > _STRONGEST_RIPPLE or mirror * tables.sample > tables.latest:
            continue
        twin, mismatch, twin_energy, quadrature = _near(tables, delays, amplitudes, roots, mirror), 0.0, 0.0, 0.0
        for p in range(rows):
            turn = amplitudes[parent, p].conjugate() / math.sqrt(squared(amplitudes[parent, p]) + TINY)
            early, late = amplitudes[k, p] * turn, twin[p] * turn
            mismatch, twin_energy = mismatch + squared(late - early.conjugate()), twin_energy + squared(late)
            quadrature += early.imag**2
        slack = _MIRROR_MISMATCH * energies[k]
        if mismatch < min(slack + 2 * _noise_allowance(rows), energies[k] / 2 + rows):
            return True
        # True echoes may cover the twin. Then an even gain's skirt is in phase with its path, and ripple repeats.
        is_in_skirt = share * distance**4 < _SKIRT and quadrature < slack + _noise_allowance(rows / 2)
        if is_in_skirt and twin_energy > energies[k] / 4:
            return True
        if _repeats(tables, delays, amplitudes, roots, k, parent) >= (2 if rows < _FEWEST_SURE_ROWS else 1):
            return True
    return False


@inner
def _width(fit: Fit, roots: Floats, k: int) -> float:
    """In cells, of the cluster that path k stands for: from what the rows leave of its derivative, beyond noise."""
    paths, rows = fit.amplitudes.shape
    bend = fit.curvature[k, k].real
    for i in range(paths):
        for j in range(paths):
            bend -= (fit.cross[i, k].conjugate() * fit.inverse[i, j] * fit.cross[j, k]).real
    bend, left, energy = max(bend, 1e-12), 0.0, TINY
    for p in range(rows):
        derivative = fit.derivatives[k, p]
        for j in range(paths):
            derivative -= fit.cross[j, k].conjugate() * fit.amplitudes[j, p]
        left += squared(derivative * roots[p]) / bend
        energy += squared(fit.amplitudes[k, p] * roots[p])
    return math.sqrt(max(left - (rows - 0.5) - math.sqrt(rows - 0.5), 0.0) / energy / bend)


@kernel
def first_arrival(tables: Tables, fit: Fit, noise_variance: Floats, least_share: float) -> Arrival:
    """Of a fit with [rows] noise variances, among the paths with at least `least_share` of the strongest's power."""
    paths, rows = fit.amplitudes.shape
    delays, energies = np.empty(paths), np.zeros(paths)
    amplitudes, roots, received = np.empty((paths, rows), np.complex128), np.empty(rows), 0.0
    for p in range(rows):
        roots[p] = math.sqrt(tables.pilots / noise_variance[p])
        received += tables.power[p] * roots[p] ** 2
    strongest, order = 0.0, np.empty(paths, np.int64)
    for k, delay in enumerate(fit.delays):
        rank = 0
        for j, other in enumerate(fit.delays):
            rank += other < delay or (other == delay and j < k)
        delays[rank], order[rank] = delay / tables.sample, k
        for p in range(rows):
            amplitudes[rank, p] = fit.amplitudes[k, p] * roots[p]
            energies[rank] += squared(amplitudes[rank, p])
        strongest = max(strongest, energies[rank])
    # Paths that cancel each other can be far stronger than the channel.
    least = min(max(sure_level(tables), least_share * min(strongest, received)), strongest)

    for k in range(paths):
        if energies[k] < least:
            continue
        for count in range(min(_MOST_PIECES, paths), 1, -1):
            for start in range(max(k - count + 2, 0), min(k, paths - count) + 1):
                if delays[start + count - 1] - delays[start] < _WIDEST_PIECES:
                    centre = _smeared_path(delays[start : start + count], amplitudes[start : start + count])
                    if 0 < centre - delays[k] < _SMEAR_REACH * max(count, 3):
                        # Two true paths that happen to be in phase would look the same.
                        extra_std = (centre - delays[k]) / 2 if count == 2 else 0.0
                        return Arrival(_nearest(delays, centre), centre * tables.sample, extra_std * tables.sample)
        if not _is_ripple(tables, delays, amplitudes, roots, energies, k):
            is_crowded = k + 2 < paths and delays[k + 2] - delays[k] < 2 * _CROWD
            width = min(_WIDTHS_TO_THE_EDGE * _width(fit, roots, order[k]), tables.sample / 4)
            return Arrival(k, delays[k] * tables.sample, math.hypot(is_crowded * _CROWD_STD * tables.sample, width))
    return Arrival(-1, np.nan, np.nan)


@inner
def _nearest(delays: Floats, at: float) -> int:
    best = 0
    for k in range(len(delays)):
        if abs(delays[k] - at) < abs(delays[best] - at):
            best = k
    return best
