"""One family's channel, by any estimator.

Its pilots, with the other ports taken out, are split into modes in time. The estimator sees the first mode as one
frame, with a row for each antenna and port. If it gives the power delay profile that it has learnt, the joint solver
does the rest; if not, it sees each further mode in turn.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from app.estimators.completion import CompleteEstimate, completed
from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Mode
from app.estimators.registry import is_plug_in
from app.numerics.angles.looks import Looks
from app.numerics.floors import TINY
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Complexes, Floats, Integers
from app.receiver.estimating import run_estimator
from app.receiver.joint.solver import Taps
from app.receiver.ports.families import Family
from app.receiver.settings import Receiver
from app.receiver.time.basis import TimeModes, time_modes
from app.signal_model.doppler import CfoAndDoppler
from app.signal_model.pilots import PilotPattern

_NO_SUBCARRIERS = np.empty(0, np.int64)

FirstMode = Callable[[Observation], Estimate]
"""Runs the estimator on a family's first mode, with the stream's memory of it if there is one."""


class Isolated(NamedTuple):
    """A family's pilots without the other ports, each [antennas, ports, pilot symbols, pilots]."""

    channel: Complexes | None  # From the last pass, if there was one.
    rest: Complexes  # What that leaves, as `Family.matched` gives it.

    def matched(self, family: Family) -> Complexes:
        return self.rest if self.channel is None else family.energies * self.channel + self.rest

    def by_mode(self, family: Family, basis: Complexes) -> Complexes:
        """[antennas, ports, modes, pilots] as measured, for a [ports, pilot symbols, modes] basis."""
        split = self.rest * (1 / family.energies.sum(axis=1)[:, None])
        if self.channel is not None:
            by_symbol = family.energies.sum(axis=2)
            split += (by_symbol / by_symbol.sum(axis=1, keepdims=True))[..., None] * self.channel
        return basis.conj().swapaxes(1, 2) @ split


class Spectra(NamedTuple):
    """Of each mode, as [antennas, ports, modes, ...]."""

    on_pilots: Complexes
    errors: Floats  # [antennas, ports, modes]
    over_band: Callable[[], Complexes]  # On the receiver's subcarriers. Only the last pass needs them.


class FamilyFit(NamedTuple):
    family: Family
    doppler: CfoAndDoppler
    modes: TimeModes
    basis: Complexes  # [ports, pilot symbols, modes]
    observation: Observation  # Of the first mode.
    estimate: CompleteEstimate
    spectra: Spectra  # Where there are taps, only as measured until the joint solver has run.
    taps: Taps | None = None
    further_amplitudes: Complexes | None = None  # [antennas x ports, paths, further modes], of plane waves.

    @property
    def channel(self) -> Complexes:
        """[antennas, ports, pilot symbols, pilots]"""
        return self.basis @ self.spectra.on_pilots

    @property
    def powers(self) -> Floats:
        """[antennas, ports] of the channel."""
        first = abs(self.spectra.on_pilots[:, :, 0]) ** 2 @ self.family.grid.weights
        return first / self.modes.shares[:, 0]


def modes_of(family: Family, doppler: CfoAndDoppler, times_s: Floats, pilot_times_s: Floats) -> TimeModes:
    most_modes = np.array([len(each) for each in family.instants])
    return time_modes(doppler, times_s, pilot_times_s, family.energies.sum(axis=2), most_modes)


def fit_family(
    family: Family,
    isolated: Isolated,
    doppler: CfoAndDoppler,
    noise_variance: Floats,
    pattern: PilotPattern,
    receiver: Receiver,
    first_mode: FirstMode,
) -> FamilyFit:
    """For the [antennas] noise variance of an element."""
    check_deadline()
    modes = modes_of(family, doppler, receiver.times_s, pattern.times_s)
    basis = modes.basis[:, pattern.symbol_numbers]
    measured = isolated.by_mode(family, basis)
    row_noise = np.outer(noise_variance, 1 / family.energies.sum(axis=1).mean(axis=1)).ravel()
    observation = receiver.observation(family.grid, _rows(measured, 0), row_noise, _NO_SUBCARRIERS)
    begun = partial(FamilyFit, family, doppler, modes, basis)
    if not is_plug_in(receiver.estimator) and receiver.estimator.learns_profile(receiver.options):
        estimate = first_mode(replace(observation, wants_profile=True))
        if estimate.profile is not None:
            taps = Taps(family, basis, modes.shares, estimate.profile)
            return begun(
                observation, completed(estimate, observation), Spectra(measured, np.empty(0), measured.copy), taps
            )

    observation = replace(observation, output_subcarriers=_outputs(family, receiver))
    first = completed(first_mode(observation), observation)
    spectra, errors = _mode_by_mode(receiver, observation, first, measured, modes.shares)
    return begun(observation, first, _spectra(family, receiver, spectra, errors))


def with_array(
    plain: FamilyFit, isolated: Isolated, looks: Looks, receiver: Receiver, first_mode: FirstMode
) -> FamilyFit:
    """Estimated again, as plane waves. Where the estimator makes no use of those for the response, that stays."""
    family, measured = plain.family, isolated.by_mode(plain.family, plain.basis)
    observation = replace(
        plain.observation,
        samples=_rows(measured, 0),
        output_subcarriers=_outputs(family, receiver),
        looks=looks.for_ports(len(family.ports)),
    )
    estimate = first_mode(observation)
    first = completed(estimate, observation)
    if estimate.further_mode is None:
        return plain if first.paths.azimuth_rad is None else plain._replace(estimate=first)
    shares = plain.modes.shares.mean(axis=0)
    modes = [Mode(first.frequency_response, first.error_variance, first.paths.amplitudes)]
    modes += [estimate.further_mode(_rows(measured, m), shares[m] / shares[0]) for m in range(1, len(shares))]
    spectra, errors, amplitudes = (np.stack(each, axis=1) for each in zip(*modes, strict=True))
    shape = measured.shape[:3]
    return plain._replace(
        estimate=first,
        spectra=_spectra(family, receiver, spectra.reshape(*shape, -1), errors.reshape(shape)),
        further_amplitudes=amplitudes[:, 1:].swapaxes(1, 2),
    )


def _rows(spectra: Complexes, mode: int) -> Complexes:
    """[antennas x ports, pilots] of one mode."""
    return np.ascontiguousarray(spectra[:, :, mode]).reshape(-1, spectra.shape[3])


def _outputs(family: Family, receiver: Receiver) -> Integers:
    """The subcarriers on the family's grid that give every port its wanted ones, and its pilots."""
    return np.union1d(receiver.subcarriers - family.shifts[:, None], family.grid.subcarriers)


def _spectra(family: Family, receiver: Receiver, on_outputs: Complexes, errors: Floats) -> Spectra:
    outputs = _outputs(family, receiver)
    wanted = np.searchsorted(outputs, receiver.subcarriers - family.shifts[:, None])[None, :, None]
    on_pilots = on_outputs.take(np.searchsorted(outputs, family.grid.subcarriers), axis=3)
    return Spectra(on_pilots, errors, partial(np.take_along_axis, on_outputs, wanted, 3))


def _mode_by_mode(
    receiver: Receiver, observation: Observation, first: CompleteEstimate, measured: Complexes, shares: Floats
) -> tuple[Complexes, Floats]:
    """Spectra on the observation's outputs, and their errors. A mode is shrunk where it is mostly noise."""
    shape, noise = measured.shape[:2], first.noise_variance.mean()
    spectra, errors = [first.frequency_response.reshape(*shape, -1)], [first.error_variance.reshape(shape)]
    pilots = np.searchsorted(observation.output_subcarriers, observation.grid.subcarriers)
    powers = np.mean(abs(spectra[0][..., pilots]) ** 2, axis=2) / shares[:, 0]
    for mode in range(1, measured.shape[2]):
        check_deadline()
        estimate, _ = run_estimator(receiver, replace(observation, samples=_rows(measured, mode)))
        spectrum = estimate.frequency_response.reshape(*shape, -1)
        error = errors[0] if estimate.error_variance is None else estimate.error_variance.reshape(shape)
        expected, found = powers * shares[:, mode], np.mean(abs(spectrum[..., pilots]) ** 2) + TINY
        kept = min(max(expected.mean() / found, 1 - np.fmin(error.mean(), noise) / found), 1.0)
        left = np.mean(abs(measured[:, :, mode] - spectrum[..., pilots]) ** 2 @ observation.grid.weights)
        missed = max(left - noise, 0) * expected / (expected.mean() + TINY)
        spectra.append(kept * spectrum)
        errors.append(np.minimum(kept * error + missed, np.maximum(expected, found)))
    return np.stack(spectra, axis=2), np.stack(errors, axis=2)
