"""The response of plane waves, the clusters about them and clutter, each weighed by the evidence.

This is the model of `diffuse/evidence.py`, over delay and direction. An *atom* is a wave, or a beam beside one that
stands for its cluster. A *tap* has an independent amplitude on every antenna. Taps make no use of the geometry, so
where that is wrong they take over, and little is lost. They enter as coloured noise over delay, which keeps the solve
small.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.angles.scene import Scene, energies_of
from app.numerics.angles.waves import WaveFit
from app.numerics.delay.correlation import Tables, grams, project
from app.numerics.delay.profile import PowerDelayProfile
from app.numerics.delay.synthesis import probe_vectors
from app.numerics.diffuse.evidence import tap_covariance
from app.numerics.diffuse.fixed_point import over_relaxed_step
from app.numerics.floors import TINY
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Complexes, Floats, Integers

_ROUNDS = 2  # The start is good, and more rounds only fit the noise.
_NEGLIGIBLE_ATOM, _NEGLIGIBLE_TAP = 0.05, 0.003
_SIDE_PHASE = 1.0  # From a wave to the beams beside it, in radians of root-mean-square phase.
_SIDE_BONUS = 1.4  # Fitting the wave's direction has taken up part of what the beams beside it would see.
_OVER_RELAXATION = 3  # With more, the taps that cover an array's errors die, and the error is claimed 0.4 dB too low.
_TAP_MARGIN = 2.0  # In standard deviations of what noise alone would show. The taps were picked for their energy.
_FIRST_SIDE_LEVEL = 6.0
_MOST_ATOMS = 200


class SpatialPrior(NamedTuple):
    """Powers are in units of the noise: an atom's over the whole array, and a tap's on each row."""

    delays: Floats  # [taps, and then waves]
    tap_powers: Floats
    owners: Integers  # [atoms] the place of each one's delay.
    angles: Floats  # [atoms, angles]
    powers: Floats  # [atoms]
    place_dof: float  # Degrees of freedom of the fitted places, of which every look bears a share.

    def scaled(self, factor: float) -> "SpatialPrior":
        """For a fainter copy of the channel, such as a slot's further modes in time."""
        return self._replace(tap_powers=self.tap_powers * factor, powers=self.powers * factor, place_dof=0.0)


class _Solved(NamedTuple):
    """For one view."""

    steering: Complexes  # [atoms, rows of a look]
    overlaps: Complexes  # [atoms, atoms] over the antennas.
    gains: Complexes  # [atoms, looks]
    taps: Complexes  # [taps, looks, rows of one]
    covariance: Complexes  # Of the gains.
    tap_covariance: Complexes  # Were the gains known.
    absorbed: Complexes  # [taps, atoms] the taps' amplitudes that would stand in for each atom's delay.


def _solved(prior: SpatialPrior, gram: Complexes, values: Complexes, steering: Complexes) -> _Solved:
    """From the [delays, delays] Gram matrix and [delays, looks, rows of one] values."""
    taps, owners = len(prior.tap_powers), prior.owners
    shape, flat = values.shape[1:], values.reshape(len(values), values.shape[1] * values.shape[2])
    covariance = tap_covariance(gram[:taps, :taps], prior.tap_powers)
    absorbed = covariance @ gram[:taps]
    through_taps = (gram - gram[:, :taps] @ absorbed)[np.ix_(owners, owners)]
    seen = (flat - absorbed.conj().T @ flat[:taps])[owners].reshape(-1, *shape)
    overlaps, absorbed = steering.conj() @ steering.T, absorbed[:, owners]
    own = tap_covariance(through_taps * overlaps, prior.powers)
    gains = own @ np.vecdot(steering[:, None], seen)
    amplitudes = (covariance @ flat[:taps]).reshape(-1, *shape) - (absorbed[:, None] * gains.T) @ steering
    return _Solved(steering, overlaps, gains, amplitudes, own, covariance, absorbed)


def _first_prior(scene: Scene, fit: WaveFit, profile: PowerDelayProfile) -> tuple[SpatialPrior, Integers]:
    """With the [atoms] part that each belongs to. A wave's two beams on one axis are one part."""
    waves, aperture, count = fit.waves, scene.aperture, len(fit.waves.places)
    left = energies_of(scene.left(fit, profile.delays)) / scene.rows
    tap_powers = np.minimum(profile.powers, np.maximum(left - 1, 0) + 1 / np.sqrt(scene.rows))
    energies = np.minimum(fit.energies / scene.looks, 1 / waves.ridges)
    owners, angles, powers, parts = [np.arange(count)], [waves.angles], [energies], [np.arange(count)]
    sided = np.argsort(-energies)[: max(_MOST_ATOMS - count, 0) // (2 * aperture.axes)]
    steps = _SIDE_PHASE / np.maximum(aperture.speeds(waves.angles[sided]), 2)
    for axis in range(aperture.axes):
        for sign in (-1, 1):
            owners.append(sided)
            angles.append(waves.angles[sided] + sign * steps * np.eye(aperture.axes)[axis])
            powers.append(np.minimum(energies[sided] / 8, _FIRST_SIDE_LEVEL))
            parts.append((1 + axis) * count + sided)
    delays, place_dof = np.concatenate([profile.delays, waves.delays]), count * (1 + aperture.dof) / 2
    owner = len(tap_powers) + np.concatenate(owners)
    return SpatialPrior(
        delays, tap_powers, owner, np.concatenate(angles), np.concatenate(powers), place_dof
    ), np.concatenate(parts)


def learn_prior(scene: Scene, fit: WaveFit, profile: PowerDelayProfile) -> SpatialPrior:
    """By MacKay's fixed point, as in `evidence.learn`. `profile` holds the taps that would do without the array."""
    prior, parts = _first_prior(scene, fit, profile)
    gram, values = grams(scene.tables, prior.delays)[0], project(scene.tables, prior.delays)[0]
    each = [(view.scaled(values), view.steering(prior.angles)) for view in scene.views]
    is_side = parts >= len(fit.waves.places)
    for _ in range(_ROUNDS):
        check_deadline()
        seen, expected = np.zeros((2, len(prior.powers)))
        taps_seen, taps_expected = np.zeros((2, len(prior.tap_powers)))
        for own, steering in each:
            solved, (_, looks, rows) = _solved(prior, gram, own, steering), own.shape
            seen += np.vecdot(solved.gains, solved.gains).real / prior.powers**2
            expected += looks * np.maximum(1 - solved.covariance.diagonal().real / prior.powers, 1e-12) / prior.powers
            through_gains = np.vecdot(solved.absorbed, solved.absorbed @ (solved.covariance * solved.overlaps.T)).real
            taps_seen += energies_of([solved.taps])
            taps_expected += looks * (rows * (prior.tap_powers - solved.tap_covariance.diagonal().real) - through_gains)
        ratios = (np.bincount(parts, seen) / (np.bincount(parts, expected) + TINY))[parts]
        if is_side.any():  # The waves of one channel tend to be all sharp or all clusters, so their sides lend weight.
            ratios[is_side] *= min(_SIDE_BONUS ** (1 / scene.looks) * np.mean(ratios[is_side]), _SIDE_BONUS)
        tap_ratios = (
            taps_seen / np.maximum(taps_expected, 1e-9 * prior.tap_powers) / (1 + _TAP_MARGIN / np.sqrt(scene.rows))
        )
        powers = over_relaxed_step(prior.powers, ratios, _OVER_RELAXATION)
        tap_powers = over_relaxed_step(prior.tap_powers, tap_ratios, _OVER_RELAXATION)
        atoms, is_tap = np.flatnonzero(powers > _NEGLIGIBLE_ATOM), tap_powers > _NEGLIGIBLE_TAP
        kept = np.flatnonzero(np.append(is_tap, np.ones(len(fit.waves.places), bool)))
        owners = prior.owners[atoms] - np.count_nonzero(~is_tap)
        prior = SpatialPrior(
            prior.delays[kept], tap_powers[is_tap], owners, prior.angles[atoms], powers[atoms], prior.place_dof
        )
        gram, parts, is_side = gram[np.ix_(kept, kept)], parts[atoms], is_side[atoms]
        each = [(own[kept], steering[atoms]) for own, steering in each]
    return prior


def filtered(scene: Scene, prior: SpatialPrior, tables: Tables, subcarriers: Integers) -> tuple[Complexes, Floats]:
    """[delays, rows] Wiener amplitudes of a frame with these tables, and their [rows] error at the subcarriers."""
    gram, values = grams(tables, prior.delays)[0], project(tables, prior.delays)[0]
    taps, probes = len(prior.tap_powers), probe_vectors(scene.model.grid, prior.delays, subcarriers).conj()
    amplitudes, errors = np.zeros((len(prior.delays), scene.rows), complex), np.zeros(scene.rows)
    for view in scene.views:
        solved = _solved(prior, gram, view.scaled(values), view.steering(prior.angles))
        own = np.zeros((len(prior.delays), *view.rows.shape), complex)
        own[:taps] = solved.taps
        np.add.at(own, prior.owners, solved.gains[..., None] * solved.steering[:, None])
        amplitudes[:, view.rows] = own / view.roots
        beside_taps = probes[prior.owners] - solved.absorbed.conj().T @ probes[:taps]
        from_atoms = np.vdot(beside_taps @ beside_taps.conj().T * solved.overlaps, solved.covariance).real
        from_taps = np.vdot(probes[:taps], solved.tap_covariance @ probes[:taps]).real
        shares = np.sum(abs(view.weights.reshape(len(view.weights), -1)) ** 2, axis=1)
        errors[view.rows] = (from_taps + (from_atoms + prior.place_dof / scene.looks) * shares) / view.roots**2
    return amplitudes, errors
