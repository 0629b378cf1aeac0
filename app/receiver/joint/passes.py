"""Doppler, profile, channel and noise in turn, until the ports are apart and the noise has settled."""

from collections import defaultdict
from functools import partial

import numpy as np

from app.numerics.delay.noise import pool_if_alike
from app.numerics.floors import LEAST_VARIANCE
from app.numerics.types import Complexes, Floats
from app.receiver.joint.family_fit import Isolated, modes_of
from app.receiver.joint.one_pass import Pass
from app.receiver.joint.start import decoupled
from app.receiver.ports.families import Family, families_of
from app.receiver.ports.placement import Placement
from app.receiver.ports.separation import Separation
from app.receiver.settings import Memory, Receiver
from app.receiver.time.changes import Change, changes_of
from app.receiver.time.timing import estimate_timing

_MOST_PASSES, _PASSES_WITHOUT_PROFILE = 8, 3
_STEEPEST_FALL = 30.0  # Of the noise, in one pass. With more, false paths of different ports would prop each other up.
_LEAK_MARGIN = 2.0  # It is worked out for channels that fill their windows evenly.
_LEAK_LEFT = 0.25  # Of it, after the passes.
_GOOD_START = 0.5  # As `Solution.start_error`. The rows that the profile was learnt from were then worth 2 dB less.
_NOISE_MOVED = 1.2
_MOST_MISFIT = 1.3  # A residual that is louder than this times the noise outside the windows holds channel.
_LOUD_IMAGE = 1e5  # Its energy in noise variances. Its skirts in the window are some 40 dB less.
_QUIETEST = 1e-9  # Of the power received. Below it, the rounding of the covers would show.


class Passes(Pass):
    """The fit for one placement of the ports.

    Attributes:
        changes: For each family.
        timings: By transmitter.
    """

    def __init__(self, placement: Placement, receiver: Receiver, memory: Memory | None) -> None:
        self.placement, pilots = placement, placement.pilots
        families = list(families_of(pilots.pattern, placement.transmitters, placement.windows_s))
        super().__init__(pilots, families, pilots.pattern.is_used_by(tuple(placement.transmitters)), receiver, memory)
        self._weights = None if pilots.noise.is_even else pilots.noise.weights
        if self._weights is not None:
            self._mean_weights = self._weights[:, self._is_used].mean(axis=1) + 1e-9
            self._weigh = partial(np.multiply, self._weights)
        self._start_noise(placement.separation)
        self._run(self._follow_timing())
        self._add_leak()

    def alone(self, port: int) -> Separation:
        """With the other ports taken out as they were fitted, for a port that has a family of its own."""
        own = next(each for each in self.fits if port in each.family.ports)
        values = self.residual.copy()
        own.family.take_out(values, -own.channel)
        return Separation({port: values}, self.variance, self.placement.separation.dof)

    def _start_noise(self, separation: Separation) -> None:
        values, noise = self._pilots.values, self._pilots.noise
        self._least_noise = _QUIETEST * np.vecdot(values, values).real / self._is_used.sum() + LEAST_VARIANCE
        outside = pool_if_alike(np.maximum(separation.noise_variance, self._least_noise), max(separation.dof, 1.0))
        self._floor = np.maximum(noise.variance, self._least_noise) if noise.is_known else outside
        self.variance = self._floor
        if np.max(separation.leak) >= 1:
            # Until a fit separates the ports better, their leak counts as noise, or it would be fitted with paths.
            self.variance = np.maximum(self._floor, outside * _LEAK_MARGIN * separation.leak)
        self._most_noise = self.variance
        if not noise.is_known:
            self._most_noise = self.variance * _MOST_MISFIT * np.exp(2 / np.sqrt(max(separation.dof, 0.1)))

    def _follow_timing(self) -> list[Isolated]:
        """The families' first values. Those of a transmitter whose timing moves are taken as sent so."""
        pattern, separated = self._pilots.pattern, [self._separated(family) for family in self._families]
        self.changes = [changes_of(*each, self.variance) for each in zip(self._families, separated, strict=True)]
        by_transmitter: dict[int, list[Change]] = defaultdict(list)
        for family, changes in zip(self._families, self.changes, strict=True):
            by_transmitter[family.transmitter] += changes
        # Rows that are precoding groups would each turn by a phase of their own.
        self.timings = {
            key: estimate_timing(changes if self._pilots.groups == 1 else [], pattern)
            for key, changes in by_transmitter.items()
        }
        for index, family in enumerate(self._families):
            if not (timing := self.timings[family.transmitter]).is_steady:
                self._families[index] = family.delayed(timing.delays_s(pattern.times_s))
                separated[index] = self._separated(self._families[index])
        return [Isolated(None, values) for values in separated]

    def _run(self, isolated: list[Isolated]) -> None:
        isolated = self._decoupled(isolated)
        for number in range(1, _MOST_PASSES + 1):
            self._fit_families(isolated)
            start_error, before = self._solve(), self.variance
            if any(each.taps is None for each in self.fits):
                is_coupled = self._weights is not None or self._are_modes_coupled() or (before > self._floor).any()
                self.variance = self._floor
                is_settled = number >= (_PASSES_WITHOUT_PROFILE if is_coupled else 1)
            else:
                self.variance = self._measured_noise()
                is_settled = start_error < _GOOD_START and abs(np.log(self.variance / before)).max() < np.log(
                    _NOISE_MOVED
                )
            # What the first pass has missed may be only another port's leak, or noise that is still uneven.
            tests = (each.estimate.residual_test for each in self.fits)
            has_missed = any(test.is_inside or test.outside_delay_s is not None for test in tests)
            if is_settled and (number > 1 or (not has_missed and self._weights is None and self._pilots.groups == 1)):
                return
            isolated = self._isolated()

    def _add_leak(self) -> None:
        """An estimator with no paths cannot tell the ports apart much better than their windows do."""
        leak = _LEAK_LEFT * self.placement.separation.leak * self._floor / self._mean_weights
        for each in self.fits:
            if each.taps is None and not each.estimate.paths.toa_s.size:
                each.spectra.errors[..., 0] += leak[:, None]

    def _decoupled(self, isolated: list[Isolated]) -> list[Isolated]:
        """Only where an image would stand out of the noise."""
        values, times_s = self._pilots.imputed * self._is_used, self._pilots.pattern.times_s
        energy = np.max(np.vecdot(values, values).real / self._floor)
        if energy < _LOUD_IMAGE or not self._are_modes_coupled():
            return isolated
        dopplers = self._dopplers(isolated)
        modes = [modes_of(each, dopplers[each.transmitter], times_s, times_s) for each in self._families]
        second_share = max(each.shares[:, 1:].max(initial=0) for each in modes)
        learns_profile = self._receiver.estimator.learns_profile(self._receiver.options)
        if not second_share or (learns_profile and second_share * energy < _LOUD_IMAGE):
            return isolated
        return decoupled(self._families, isolated, modes, values, self._floor)

    def _separated(self, family: Family) -> Complexes:
        alone = self.placement.separation.alone
        each = [alone[port].take(own, axis=1) for port, own in zip(family.ports, family.elements, strict=True)]
        return np.stack(each, axis=1) * family.sent.conj()

    def _are_modes_coupled(self) -> bool:
        """By covers over several symbols, or by pilots that differ from symbol to symbol."""
        return any(
            max(map(len, family.instants[0])) > 1 or np.ptp(family.energies, axis=2).max() > 0.01
            for family in self._families
        )

    def _measured_noise(self) -> Floats:
        weights, is_known = self._weights, self._pilots.noise.is_known
        counts = self._is_used.sum() if weights is None else np.count_nonzero(weights[:, self._is_used], axis=1)
        spare = np.maximum(counts - self.dof, 1.0)
        variance = np.vecdot(self.residual, self.residual if weights is None else weights * self.residual).real / spare
        if weights is None or is_known:
            variance = np.minimum(variance, self._most_noise)
        variance = np.maximum(variance, np.maximum(self._least_noise, self.variance / _STEEPEST_FALL))
        if is_known:
            return np.where(variance > _MOST_MISFIT * self._floor, variance, self._floor)
        return pool_if_alike(variance, float(np.mean(spare)))
