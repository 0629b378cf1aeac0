"""The Wiener estimate of all ports at once, over delay and time, by conjugate gradients.

A port's channel is Σₘ basisₘ(symbol) Σₖ cₘₖ exp(-2jπ f delayₖ), with independent amplitudes c. With F the map from all
ports' amplitudes to the elements and V their variances, each antenna solves (Fᴴ F + V⁻¹) c = Fᴴ y, in unit noise.
Ports and modes are nearly orthogonal, so solving for each alone is a good preconditioner, and few steps are needed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import grams, project
from app.numerics.delay.profile import PowerDelayProfile
from app.numerics.delay.synthesis import probe_vectors, response
from app.numerics.diffuse.evidence import tap_covariance
from app.numerics.floors import TINY
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Complexes, Floats, Integers
from app.receiver.ports.families import Family

_MOST_STEPS, _MOST_UNEVEN_STEPS = 30, 150
_SETTLED = 0.01  # Of the error that noise causes anyway: 0.04 dB.
_FAINTEST_MODE = 1e-14
_UNSURE_CELLS = 0.1


class Taps:
    """One family's unknowns. Its amplitudes are [antennas, ports, modes, taps].

    Args:
        basis, shares: Of the modes in time, [ports, pilot symbols, modes] and [ports, modes].
        profile: Of the first mode.
    """

    def __init__(self, family: Family, basis: Complexes, shares: Floats, profile: PowerDelayProfile) -> None:
        self.family, self.basis, self.profile, self._shares = family, basis, profile, shares
        self.energies = family.energies.sum(axis=(1, 2))
        levels = np.outer(self.energies / self.energies.mean(), 1 / shares[:, :1].mean()) * shares
        distinct, self._kinds = np.unique(np.log(levels + _FAINTEST_MODE).round(3), return_inverse=True)
        powers = np.outer(np.exp(distinct), profile.powers)
        gram = grams(family.grid.tables(np.empty((0, family.grid.pilots), complex)), profile.delays)[0]
        self._covariances = np.array([tap_covariance(gram, each) for each in powers])
        self.ridges = self.energies[:, None, None] / powers[self._kinds]
        determined = 1 - self._covariances.diagonal(axis1=1, axis2=2).real / powers
        self.dof: Floats = determined.sum(axis=1)[self._kinds]  # [ports, modes] the noise that each takes up.

    def with_unsure_delays(self) -> "Taps":
        """Each tap becomes two close ones, which between them can follow an error in its delay."""
        delays = np.add.outer(self.profile.delays, [-_UNSURE_CELLS, _UNSURE_CELLS]).ravel()
        profile = self.profile._replace(delays=delays, powers=self.profile.powers.repeat(2) / 2)
        return Taps(self.family, self.basis, self._shares, profile)

    def spectra(self, amplitudes: Complexes, subcarriers: Integers | None = None) -> Complexes:
        """[antennas, ports, modes, subcarriers]; by default on each port's own pilots."""
        grid, delays = self.family.grid, self.profile.delays
        if subcarriers is not None:
            turns = np.outer(self.family.shifts, grid.radians_per_subcarrier * (delays + grid.origin_cell))
            amplitudes = amplitudes * np.exp(1j * turns)[:, None]
        by_tap = amplitudes.reshape(np.prod(amplitudes.shape[:3]), len(delays)).T.copy()
        result = response(grid, delays, by_tap, grid.subcarriers if subcarriers is None else subcarriers)
        return result.reshape(*amplitudes.shape[:3], -1)

    def correlations(self, spectra: Complexes) -> Complexes:
        """Of [antennas, ports, modes, pilots] with each tap, as a weighted mean over the pilots."""
        tables = self.family.grid.tables(spectra.reshape(-1, spectra.shape[3]))
        return project(tables, self.profile.delays)[0].T.reshape(*spectra.shape[:3], len(self.profile.delays))

    def adjoint(self, residual: Complexes, pull: Complexes | None = None) -> Complexes:
        """Fᴴ of an [antennas, elements] residual, less a pull as in `Weighting`."""
        matched = self.family.matched(residual)
        by_mode = self.basis.conj().swapaxes(1, 2) @ (matched if pull is None else matched - pull)
        by_mode *= 1 / self.family.grid.weights
        return self.correlations(by_mode)

    def solved_alone(self, correlations: Complexes) -> Complexes:
        """The amplitudes, if no port or mode disturbed another."""
        result = np.empty_like(correlations)
        for kind, covariance in enumerate(self._covariances):
            result[:, self._kinds == kind] = correlations[:, self._kinds == kind] @ covariance.T
        return result

    def errors(self, subcarriers: Integers) -> Floats:
        """[ports, modes] mean squared error of the spectra there, for unit noise."""
        probes = probe_vectors(self.family.grid, self.profile.delays, subcarriers).conj()
        errors = np.array([np.vdot(probes, each @ probes).real for each in self._covariances])[self._kinds]
        # A fainter mode has fewer taps that matter, and so less to lose by errors in the profile.
        errors += self.profile.model_error * np.minimum((self.dof + 1e-9) / (self.dof[:, :1] + 1e-9), 1)
        return errors / self.energies[:, None]


class Solution(NamedTuple):
    """With an entry in each list for each family."""

    amplitudes: list[Complexes]
    spectra: list[Complexes]  # On the pilots.
    residual: Complexes  # [antennas, elements]
    start_error: float  # How far the first modes of the start were off, over the error that noise causes.


class Weighting(NamedTuple):
    """Of the least squares, for noise of about unit variance."""

    weigh: Callable[[Complexes], Complexes] | None = None  # The noise's precision times an [antennas, elements] array.
    mixes_rows: bool = False  # Whether that couples the antennas.
    # For each family, shaped as `Family.matched`: what symbols that were decided from the noise add to that.
    pulls: list[Complexes] | None = None
    least_weight: float = 1.0  # Of any direction on any element. The preconditioner understates an error by so much.


def _dot(first: list[Complexes], second: list[Complexes]) -> Floats:
    """[antennas]"""
    return np.sum([(a.conj() * b).real.sum(axis=(1, 2, 3)) for a, b in zip(first, second, strict=True)], axis=0)


def _through(all_taps: list[Taps], amplitudes: list[Complexes], values: Complexes) -> tuple[list[Complexes], Complexes]:
    """The spectra, and what they leave of the values, which are overwritten."""
    spectra = [taps.spectra(each) for taps, each in zip(all_taps, amplitudes, strict=True)]
    for taps, each in zip(all_taps, spectra, strict=True):
        taps.family.take_out(values, taps.basis @ each)
    return spectra, values


def solve_jointly(all_taps: list[Taps], starts: list[Complexes], values: Complexes, weighting: Weighting) -> Solution:
    """From rough [antennas, ports, modes, pilots] spectra of each family, and [antennas, elements] values."""
    weigh = weighting.weigh or (lambda each: each)
    pulls: Sequence[Complexes | None] = weighting.pulls or len(all_taps) * (None,)

    def pooled(sums: Floats) -> Floats:
        return np.full(len(sums), sums.mean()) if weighting.mixes_rows else sums

    amplitudes = [taps.solved_alone(taps.correlations(start)) for taps, start in zip(all_taps, starts, strict=True)]
    spectra, residual = _through(all_taps, amplitudes, values.copy())
    dof = sum(taps.dof.sum() for taps in all_taps) + 1
    directions: list[Complexes] = []
    last_gain: Floats = np.ones(len(values))
    start_error = 0.0
    for _ in range(min(round(_MOST_STEPS / weighting.least_weight**0.5), _MOST_UNEVEN_STEPS)):
        check_deadline()
        weighted, each_family = weigh(residual), zip(all_taps, amplitudes, pulls, strict=True)
        gradients = [taps.adjoint(weighted, pull) - taps.ridges * own for taps, own, pull in each_family]
        steps = [
            t.solved_alone(gradient) / t.energies[:, None, None]
            for t, gradient in zip(all_taps, gradients, strict=True)
        ]
        gain = pooled(_dot(gradients, steps))
        if not directions:
            first_gain = _dot([each[:, :, :1] for each in gradients], [each[:, :, :1] for each in steps]).mean()
            start_error = float(first_gain / (sum(taps.dof[:, 0].sum() for taps in all_taps) + 1))
        if gain.max() < _SETTLED * dof * weighting.least_weight:
            break
        kept = (gain / last_gain)[:, None, None, None]
        directions = [step + kept * old for step, old in zip(steps, directions, strict=True)] if directions else steps
        changes, moved = _through(all_taps, directions, np.zeros_like(values))
        curvature = np.vecdot(moved, weigh(moved)).real
        curvature += _dot(directions, [taps.ridges * each for taps, each in zip(all_taps, directions, strict=True)])
        length, last_gain = gain / (pooled(curvature) + TINY), gain + TINY
        residual += length[:, None] * moved
        for total, change in zip(amplitudes + spectra, directions + changes, strict=True):
            total += length[:, None, None, None] * change
    return Solution(amplitudes, spectra, residual, start_error)


def error_growth(all_taps: list[Taps], probe: Complexes, weighting: Weighting) -> float:
    """The solution's error under this weighting, over what `Taps.errors` claims for even weights.

    Each is the trace of F (Fᴴ W F + V⁻¹)⁻¹ Fᴴ, by Hutchinson's estimate from a random [antennas, elements] probe.
    """
    all_taps = [taps.with_unsure_delays() for taps in all_taps]
    pulls = [taps.family.matched(probe) for taps in all_taps]
    starts = [np.zeros((len(probe), *taps.basis.shape[::2], taps.family.grid.pilots), complex) for taps in all_taps]
    uneven, even = (
        np.vdot(probe, solve_jointly(all_taps, starts, np.zeros_like(probe), each._replace(pulls=pulls)).residual).real
        for each in (weighting, Weighting())
    )
    return max(float(uneven / (even + TINY)), 1.0)
