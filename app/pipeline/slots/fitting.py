"""Every port's channel over time and frequency, by any estimator.

A port's pilots, with the other ports taken out, are split into modes in time. The estimator sees the first mode of a
transmitter's ports as rows of one frame. If it gives the profile that it has learnt, all ports and modes are then
solved together under it; if not, it sees each further mode in turn. Where the ports were not quite apart, all that is
repeated on what the last pass left.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Mode
from app.estimators.registry import is_plug_in
from app.numerics.angles.looks import Looks
from app.numerics.delay.noise import pool_if_alike
from app.numerics.floors import LEAST_VARIANCE, TINY
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Complexes, Floats
from app.pipeline.slots.placing import Placement
from app.pipeline.slots.prepare import SlotRecipe
from app.receiver.completion import Complete, completed
from app.receiver.estimating import estimated
from app.receiver.joint.solver import Taps, solve_jointly
from app.receiver.ports.families import Family, families_of
from app.receiver.ports.separation import Separation
from app.receiver.time.doppler import Motion, TimeModes, measure_motion, time_modes
from app.receiver.time.snapshots import snapshots_of

_MOST_PASSES, _PASSES_WITHOUT_PROFILE = 8, 3
_STEEPEST_FALL = 30.0  # Of the noise, in one pass. With more, false paths of different ports would prop each other up.
_LEAK_MARGIN = 2.0  # It is worked out for channels that fill their windows evenly.
_SURPRISING = 0.5  # As `Solution.surprise`. The rows that the profile was learnt from were then worth 2 dB less.
_DOF_PENALTY = 2.0  # Akaike's: what a wider window must explain for each further unknown, in noise variances.
_NOISE_MOVED = 1.2
_MOST_MISFIT = 1.3  # A residual that is louder than this times the noise outside the windows holds channel.
_QUIETEST = 1e-9  # Of the power received. Below it, the rounding of the covers would show.
_NO_SUBCARRIERS = np.empty(0, np.int64)


class SlotMemory(NamedTuple):
    """What a stream keeps of its last slot."""

    motions: Mapping[int, Motion] = {}  # By transmitter.
    paths: Mapping[tuple[int, int], object] = {}  # The estimator's own, by transmitter and the family's place in it.


@dataclass
class Fitted:
    """One family's channel. Spectra are [antennas, ports, modes, subcarriers]; a frame's rows are antennas x ports."""

    family: Family
    motion: Motion
    modes: TimeModes
    shapes: Complexes  # [ports, pilot symbols, modes]
    rows: Complexes  # The spectra on the pilots, as measured.
    observation: Observation  # Of the first mode.
    complete: Complete
    taps: Taps | None
    on_pilots: Complexes
    errors: Floats  # [antennas, ports, modes]
    over_band: Callable[[], Complexes]  # On the allocated subcarriers.
    further_amplitudes: Complexes | None = None  # [antennas x ports, paths, further modes], of plane waves.

    @property
    def powers(self) -> Floats:
        """[antennas, ports] of the channel."""
        first = abs(self.on_pilots[:, :, 0]) ** 2 @ self.family.grid.weights
        return first / self.modes.shares[:, 0]


class SlotFit(NamedTuple):
    placement: Placement
    fitted: list[Fitted]
    noise_variance: Floats  # [antennas]
    residual: Complexes  # [antennas, elements]; of use only where a port sends.
    dof: float  # The elements' worth of noise that the fit has taken up, if that is known.
    memory: SlotMemory | None
    along: Callable[[Looks], "SlotFit"]  # The same with the antenna array, which only a last pass uses.


def fit_slot(recipe: SlotRecipe, placement: Placement, given: Floats | None, memory: SlotMemory | None) -> SlotFit:
    """With the [antennas] noise variance if it is known, and a memory if the slot is tracked."""
    fit = _Passes(recipe, placement, given, memory).run()
    if revived := placement.revived(recipe, partial(_alone, fit)):
        placement, fit = revived, _Passes(recipe, revived, given, memory).run()
    cramped = {
        each.family.transmitter
        for each in fit.fitted
        if (each.complete.residual_test.flags.is_at_edge or each.complete.residual_test.outside_delay_s is not None)
        and each.family.grid.window_s != placement.search_range_s
    }
    if not cramped:
        return fit
    wide = _Passes(recipe, placement.widened(cramped), given, memory).run()
    gain = np.sum((_energies(fit.residual) - _energies(wide.residual)) / fit.noise_variance)
    penalty = _DOF_PENALTY * len(fit.residual) * (max(wide.dof - fit.dof, 0) + 1)
    return wide if gain > penalty or not fit.dof else fit


def _alone(fit: SlotFit, port: int) -> Separation:
    """With the other ports taken out as they were fitted, for a port that has a family of its own."""
    own, values = next(each for each in fit.fitted if port in each.family.ports), fit.residual.copy()
    own.family.take_out(values, -own.shapes @ own.on_pilots)
    return Separation({port: values}, fit.noise_variance, fit.placement.separation.dof)


def _energies(values: Complexes) -> Floats:
    return np.vecdot(values, values).real


class _Passes:
    def __init__(self, recipe: SlotRecipe, placement: Placement, given: Floats | None, memory: SlotMemory | None):
        self.recipe, self.placement, self.given, self.memory = recipe, placement, given, memory
        self.covers, self.values, self.trust, _ = placement.reception
        self.families = families_of(self.covers, placement.transmitters, placement.windows_s)
        self.is_used = self.covers.values[list(placement.transmitters)].any(axis=0).ravel()
        # Noise over this, if it were even, would do as much harm as each antenna's own.
        self.kept = np.ones(len(self.values)) if self.trust is None else self.trust[:, self.is_used].mean(axis=1) + 1e-9
        self.least_noise = _QUIETEST * _energies(self.values) / self.is_used.sum() + LEAST_VARIANCE
        _, outside, dof, leak, _ = placement.separation
        outside = pool_if_alike(np.maximum(outside, self.least_noise), max(dof, 1.0))
        # Until a fit parts the ports better, their leak counts as noise, or it would be fitted with paths.
        self.floor = outside if given is None else np.maximum(given, self.least_noise)
        self.noise = self.floor if np.max(leak) < 1 else np.maximum(self.floor, outside * _LEAK_MARGIN * leak)
        self.most_noise = self.noise * (_MOST_MISFIT * np.exp(2 / np.sqrt(max(dof, 0.1))) if given is None else 1)
        reference = recipe.pilots.reference
        self.targets = reference.subcarriers[reference.is_allocated]
        self.learns_profile = not is_plug_in(recipe.estimator) and recipe.estimator.learns_profile(recipe.options)
        self.next_paths: dict[tuple[int, int], object] = {}

    def run(self) -> SlotFit:
        alone = self.placement.separation.alone
        channels: list[Complexes | None] = [None] * len(self.families)
        lefts = [
            np.stack([alone[p].take(own, axis=1) for p, own in zip(f.ports, f.elements, strict=True)], 1)
            * f.sent.conj()
            for f in self.families
        ]
        for number in range(1, _MOST_PASSES + 1):
            motions, noise = self._motions(channels, lefts), self.noise
            fitted = [
                self._fitted(family, motions[family.transmitter], channel, left)
                for family, channel, left in zip(self.families, channels, lefts, strict=True)
            ]
            residual, dof, surprise = self._solved(fitted)
            if any(each.taps is None for each in fitted):
                is_coupled, self.noise = self._are_modes_coupled() or bool((noise > self.floor).any()), self.floor
                is_settled = number >= (_PASSES_WITHOUT_PROFILE if is_coupled else 1)
            else:
                self._measure_noise(residual, dof)
                is_settled = surprise < _SURPRISING and abs(np.log(self.noise / noise)).max() < np.log(_NOISE_MOVED)
            # The first pass may take for strays what is only another port's leak, or noise that is still uneven.
            residual_tests = (each.complete.residual_test for each in fitted)
            is_doubtful = any(each.is_inside or each.outside_delay_s is not None for each in residual_tests)
            if is_settled and (number > 1 or not (is_doubtful or self.trust is not None)):
                break
            channels, lefts = self._taken_apart(fitted, residual)
        return self._result(fitted, residual, dof)

    def _result(self, fitted: list[Fitted], residual: Complexes, dof: float) -> SlotFit:
        motions = {each.family.transmitter: each.motion for each in fitted}
        memory = None if self.memory is None else SlotMemory(motions, dict(self.next_paths))
        along = partial(self._along, fitted, residual, dof)
        return SlotFit(self.placement, fitted, self.noise, residual, dof, memory, along)

    def _taken_apart(self, fitted: list[Fitted], residual: Complexes) -> tuple[list[Complexes | None], list[Complexes]]:
        """Each family's channel on its pilots, and the matched rest."""
        trusted = residual if self.trust is None else self.trust * residual
        return [each.shapes @ each.on_pilots for each in fitted], [family.matched(trusted) for family in self.families]

    def _along(self, fitted: list[Fitted], residual: Complexes, dof: float, looks: Looks) -> SlotFit:
        """Where the estimator makes no use of the array for the response, the joint solution stays."""
        results = []
        for plain, channel, left in zip(fitted, *self._taken_apart(fitted, residual), strict=True):
            samples = self._rows(plain.family, plain.shapes, channel, left)
            observation = replace(plain.observation, samples=_frame(samples, 0), wants_profile=False)
            observation = replace(
                self._with_outputs(plain.family, observation), looks=looks.for_ports(samples.shape[1])
            )
            estimate = self._first_mode(plain.family, observation)
            complete = completed(estimate, observation)
            if estimate.further_mode is None:
                results.append(plain if complete.paths.azimuth_rad is None else replace(plain, complete=complete))
                continue
            shares = plain.modes.shares.mean(axis=0)
            modes = [Mode(complete.frequency_response, complete.error_variance, complete.paths.amplitudes)]
            modes += [estimate.further_mode(_frame(samples, m), shares[m] / shares[0]) for m in range(1, len(shares))]
            spectra, errors, amplitudes = (np.stack(each, axis=1) for each in zip(*modes, strict=True))
            on_pilots, over_band = self._read(plain.family, observation, spectra.reshape(*samples.shape[:3], -1))
            found: dict[str, Any] = {
                "on_pilots": on_pilots,
                "errors": errors.reshape(samples.shape[:3]),
                "over_band": over_band,
            }
            results.append(
                replace(plain, complete=complete, further_amplitudes=amplitudes[:, 1:].swapaxes(1, 2), **found)
            )
        return self._result(results, residual, dof)

    def _are_modes_coupled(self) -> bool:
        """By covers over several symbols, by pilots that differ from symbol to symbol, or by weights."""
        return self.trust is not None or any(
            max(map(len, family.instants[0])) > 1 or np.ptp(family.energies, axis=2).max() > 0.01
            for family in self.families
        )

    def _motions(self, channels: list[Complexes | None], lefts: list[Complexes]) -> dict[int, Motion]:
        snapshots: dict[int, list] = {}
        for family, channel, left in zip(self.families, channels, lefts, strict=True):
            matched = left if channel is None else family.energies * channel + left
            own = snapshots_of(family, self.covers.times_s, matched, self.noise)
            snapshots.setdefault(family.transmitter, []).extend(own)
        earlier = self.memory.motions if self.memory else {}
        return {key: measure_motion(own, self.covers.spacing_hz, earlier.get(key)) for key, own in snapshots.items()}

    def _fitted(self, family: Family, motion: Motion, channel: Complexes | None, left: Complexes) -> Fitted:
        """From the last pass's [antennas, ports, pilot symbols, pilots] channel, and the matched rest."""
        check_deadline()
        reference, by_symbol, totals = self.recipe.pilots.reference, family.energies.sum(2), family.energies.sum(1)
        most = np.array([len(each) for each in family.instants])
        modes = time_modes(motion, reference.times_s, self.covers.times_s, by_symbol, most)
        shapes = modes.shapes[:, reference.pilot_symbols]
        rows = self._rows(family, shapes, channel, left)
        noise = np.outer(self.noise / self.kept, 1 / totals.mean(axis=1)).ravel()
        observation = self.recipe.observation(family, _frame(rows, 0), noise, _NO_SUBCARRIERS)
        begun = partial(Fitted, family, motion, modes, shapes, rows)
        if self.learns_profile:
            estimate = self._first_mode(family, replace(observation, wants_profile=True))
            if estimate.profile is not None:
                taps = Taps(family, shapes, modes.shares, estimate.profile)
                return begun(observation, completed(estimate, observation), taps, rows, np.empty(0), rows.copy)

        observation = self._with_outputs(family, observation)
        complete = completed(self._first_mode(family, observation), observation)
        spectra, errors = self._mode_by_mode(observation, complete, rows, modes.shares)
        on_pilots, over_band = self._read(family, observation, spectra)
        return begun(observation, complete, None, on_pilots, errors, over_band)

    def _rows(self, family: Family, shapes: Complexes, channel: Complexes | None, left: Complexes) -> Complexes:
        """[antennas, ports, modes, pilots] as measured."""
        by_symbol, split = family.energies.sum(2), left * (1 / family.energies.sum(1)[:, None])
        if channel is not None:
            split += (by_symbol / by_symbol.sum(axis=1, keepdims=True))[..., None] * channel
        return shapes.conj().swapaxes(1, 2) @ split

    def _with_outputs(self, family: Family, observation: Observation) -> Observation:
        outputs = np.union1d(self.targets - family.shifts[:, None], family.grid.subcarriers)
        return replace(observation, output_subcarriers=outputs)

    def _read(
        self, family: Family, observation: Observation, spectra: Complexes
    ) -> tuple[Complexes, Callable[[], Complexes]]:
        """Spectra on those outputs, as `Fitted.on_pilots` and `Fitted.over_band`."""
        outputs = observation.output_subcarriers
        wanted = np.searchsorted(outputs, self.targets - family.shifts[:, None])[None, :, None]
        on_pilots = spectra.take(np.searchsorted(outputs, family.grid.subcarriers), axis=3)
        return on_pilots, partial(np.take_along_axis, spectra, wanted, 3)

    def _first_mode(self, family: Family, observation: Observation) -> Estimate:
        recipe, kin = self.recipe, [each.ports for each in self.families if each.transmitter == family.transmitter]
        if self.memory is None or family.transmitter >= len(recipe.transmitters):
            return estimated(recipe.estimator, recipe.options, observation)[0]
        key = family.transmitter, kin.index(family.ports)
        estimate, self.next_paths[key] = estimated(
            recipe.estimator, recipe.options, observation, True, self.memory.paths.get(key)
        )
        return estimate

    def _mode_by_mode(
        self, observation: Observation, first: Complete, rows: Complexes, shares: Floats
    ) -> tuple[Complexes, Floats]:
        """Spectra on the observation's outputs, and their errors. A mode is shrunk where it is mostly noise."""
        shape = rows.shape[:2]
        spectra, errors = [first.frequency_response.reshape(*shape, -1)], [first.error_variance.reshape(shape)]
        pilots = np.searchsorted(observation.output_subcarriers, observation.grid.subcarriers)
        powers = np.mean(abs(spectra[0][..., pilots]) ** 2, axis=2) / shares[:, 0]
        for mode in range(1, rows.shape[2]):
            check_deadline()
            own = replace(observation, samples=_frame(rows, mode))
            estimate, expected = estimated(self.recipe.estimator, self.recipe.options, own)[0], powers * shares[:, mode]
            spectrum = estimate.frequency_response.reshape(*shape, -1)
            error = errors[0] if estimate.error_variance is None else estimate.error_variance.reshape(shape)
            found, noise = np.mean(abs(spectrum[..., pilots]) ** 2) + TINY, first.noise_variance.mean()
            kept = min(max(expected.mean() / found, 1 - np.fmin(error.mean(), noise) / found), 1.0)
            left = np.mean(abs(rows[:, :, mode] - spectrum[..., pilots]) ** 2 @ own.grid.weights)
            missed = max(left - noise, 0) * expected / (expected.mean() + TINY)
            spectra.append(kept * spectrum)
            errors.append(np.minimum(kept * error + missed, np.maximum(expected, found)))
        return np.stack(spectra, axis=2), np.stack(errors, axis=2)

    def _solved(self, fitted: list[Fitted]) -> tuple[Complexes, float, float]:
        """Fill in the families that have taps. Returns the residual, the fit's dof and the solution's surprise."""
        residual, deviations = self.values * self.is_used, np.sqrt(self.noise / self.kept)[:, None]
        for each in fitted:
            if each.taps is None:
                each.family.take_out(residual, each.shapes @ each.on_pilots)
        joint = [(each, each.taps) for each in fitted if each.taps is not None]
        if not joint:
            return residual, 0.0, 0.0
        sizes = deviations[..., None, None]
        starts = [each.rows * (1 / sizes) for each, _ in joint]
        trust = None if self.trust is None else self.trust / self.kept[:, None]
        solution = solve_jointly([taps for _, taps in joint], starts, residual * (1 / deviations), trust)
        for (each, taps), amplitudes, spectra in zip(joint, solution.amplitudes, solution.spectra, strict=True):
            each.on_pilots, each.over_band = spectra * sizes, partial(taps.spectra, amplitudes * sizes, self.targets)
            each.errors = deviations[..., None] ** 2 * taps.errors(self.targets)
            residual_test = each.complete.residual_test
            each.errors[..., 0] += (residual_test.inside + residual_test.outside).reshape(each.errors.shape[:2])
        return solution.residual * deviations, sum(taps.dof.sum() for _, taps in joint), solution.surprise

    def _measure_noise(self, residual: Complexes, dof: float) -> None:
        trust = self.trust
        counts = self.is_used.sum() if trust is None else np.count_nonzero(trust[:, self.is_used], axis=1)
        spare = np.maximum(counts - dof, 1.0)
        noise = np.vecdot(residual, residual if trust is None else trust * residual).real / spare
        if trust is None or self.given is not None:
            noise = np.minimum(noise, self.most_noise)
        noise = np.maximum(noise, np.maximum(self.least_noise, self.noise / _STEEPEST_FALL))
        self.noise = pool_if_alike(noise, float(np.mean(spare)))
        if self.given is not None:
            self.noise = np.where(noise > _MOST_MISFIT * self.floor, noise, self.floor)


def _frame(spectra: Complexes, mode: int) -> Complexes:
    return np.ascontiguousarray(spectra[:, :, mode]).reshape(-1, spectra.shape[3])
