"""A transmitter's frequency offset and Doppler, and the shapes in time that its channel takes.

A tap fades with Jakes' spectrum and turns with the offset f: E[h(t + lag) h(t)*] = J₀(2π doppler lag) exp(2jπ f lag).
The likelihood of the snapshots is worked out for a ladder of Dopplers, and for each at its best offset.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import j0, softmax

from app.numerics.kernels.cache import remember
from app.numerics.types import Complexes, Floats, Integers
from app.receiver.time.snapshots import Snapshots

_RUNG = 2**0.25
_LADDER = np.append(0, _RUNG ** np.arange(-43.0, 1))  # Of the highest Doppler. Each rung is as likely beforehand.
_FIRST_ZERO = 0.383  # Of J₀(2π x). Past it, two instants cannot tell a fade from an offset.
_HIGHEST_DOPPLER = 0.1  # Of the spacing. Interference between subcarriers is then 18 dB down, and is not modelled.
_USUAL_OFFSET = 0.02  # Of the spacing: the width of a Cauchy prior, which chooses between aliases.
_OFFSETS_IN_A_LOBE, _NEWTON_STEPS = 16, 3
_MEMORY, _LEAST_BELIEF = 0.8, -8.0  # Of the log-odds on each Doppler, from slot to slot; so a change soon wins.
_UNSTEADINESS = 1e-6  # No radio holds its phase to better than a milliradian, so less must not pass for Doppler.
_UNSEEN = 0.03  # A mode in time with less energy than this on the strongest tap, in noise variances, is dropped.


class Motion(NamedTuple):
    """NaN where the slot cannot show it."""

    offset_hz: float = np.nan
    offset_std_hz: float = np.nan
    offset_range_hz: float = np.nan  # An offset that is larger either way passes for a smaller one.
    doppler_hz: float = np.nan
    doppler_std_hz: float = np.nan
    dopplers_hz: Floats = np.zeros(1)  # [rungs]
    log_odds: Floats = np.zeros(1)  # [rungs], at most 0.
    strongest: float = 0.0  # The energy of the strongest tap in the slot, in noise variances.
    fades: float = 0.0  # The taps of one antenna and port that were taken to fade on their own.
    still_std_hz: float = np.nan  # Of the offset, if there were no fading.

    def for_paths(self, paths: int) -> "Motion":
        """With deviations for a channel of so many paths. One path spreads over many taps, which then fade together."""
        excess, still = max(self.fades / paths, 1.0), min(self.still_std_hz, self.offset_std_hz) ** 2
        return self._replace(
            offset_std_hz=float(np.sqrt(still + excess * (self.offset_std_hz**2 - still))),
            doppler_std_hz=float(self.doppler_std_hz * np.sqrt(excess)),
        )

    def covariance(self, lags_s: Floats) -> Complexes:
        """E[h(t + lag) h(t)*] for unit power, averaged over what is not known of the Doppler and the offset."""
        if np.isnan(self.offset_hz):
            return np.ones(lags_s.shape, complex)
        chances = softmax(self.log_odds)
        is_likely = chances > 1e-4
        fading = j0(2 * np.pi * lags_s[..., None] * self.dopplers_hz[is_likely]) @ chances[is_likely]
        turns = np.exp(2j * np.pi * self.offset_hz * lags_s - 2 * (np.pi * self.offset_std_hz * lags_s) ** 2)
        return fading / chances[is_likely].sum() * turns


class TimeModes(NamedTuple):
    """A port's channel is Σₘ shapeₘ(symbol) hₘ(frequency), with the hₘ uncorrelated."""

    shapes: Complexes  # [ports, symbols, modes], orthonormal under the energy of each port's pilots.
    shares: Floats  # [ports, modes] of the channel's power, falling; 0 for a mode that a port's pilots do not show.

    @property
    def unexplained(self) -> Floats:
        """[ports, symbols] the share of the channel that the modes leave out."""
        return np.maximum(1 - np.vecdot(abs(self.shapes) ** 2, self.shares[:, None]), 0)


def time_modes(motion: Motion, times_s: Floats, pilot_times_s: Floats, energies: Floats, most: Integers) -> TimeModes:
    """The covariance's eigenvectors on the pilot symbols, whose [ports, pilot symbols] energies weigh them.

    They are extended to all the `times_s` by Nyström's formula, which is Wiener's interpolation. Each port gets at
    `most` so many.
    """
    roots = np.sqrt(energies / energies.sum(axis=1, keepdims=True))
    covariance = motion.covariance(np.append(pilot_times_s, times_s)[:, None] - pilot_times_s) * roots[:, None]
    shares, vectors = np.linalg.eigh(roots[..., None] * covariance[:, : len(pilot_times_s)])
    shares, vectors = shares[:, ::-1], vectors[..., ::-1]
    is_seen = (shares * motion.strongest > _UNSEEN) & (shares > 1e-12) & (np.arange(shares.shape[1]) < most[:, None])
    is_seen[:, 0] = True
    shapes = covariance[:, len(pilot_times_s) :] @ (vectors * (is_seen / np.maximum(shares, 1e-12))[:, None])
    count = int(is_seen.sum(axis=1).max())
    return TimeModes(shapes[..., :count], (shares * is_seen)[:, :count])


def measure_motion(snapshots: list[Snapshots], spacing_hz: float, earlier: Motion | None = None) -> Motion:
    """From all the snapshots of one transmitter, and what was believed of it in the slot before."""
    if not snapshots:
        return Motion()
    gap_s = min(float(np.diff(each.times_s).min()) for each in snapshots)
    reach = _FIRST_ZERO if max(len(each.times_s) for each in snapshots) == 2 else 0.5
    dopplers_hz = _LADDER * min(reach / gap_s, _HIGHEST_DOPPLER * spacing_hz)
    constants, products, lags_s = zip(*(_likelihood(each, dopplers_hz) for each in snapshots), strict=True)
    offsets_hz, variances, log_odds = _best_offsets(np.hstack(products), np.hstack(lags_s), gap_s, spacing_hz)
    log_odds += sum(constants)
    if earlier is not None and len(earlier.dopplers_hz) > 1:
        log_odds += _MEMORY * np.interp(dopplers_hz, earlier.dopplers_hz, np.maximum(earlier.log_odds, _LEAST_BELIEF))
    log_odds -= log_odds.max()
    chances, best = softmax(log_odds), int(log_odds.argmax())
    doppler_hz, doppler_std_hz = _doppler(dopplers_hz, log_odds)
    return Motion(
        offset_hz=float(offsets_hz[best]),
        offset_std_hz=float(np.sqrt(chances @ (variances + (offsets_hz - offsets_hz[best]) ** 2))),
        offset_range_hz=0.5 / gap_s,
        doppler_hz=doppler_hz,
        doppler_std_hz=doppler_std_hz,
        dopplers_hz=dopplers_hz,
        log_odds=log_odds,
        strongest=max(float(each.powers.max()) * len(each.times_s) for each in snapshots),
        fades=max(each.fades for each in snapshots),
        still_std_hz=float(np.sqrt(variances[0])),
    )


def _likelihood(snapshots: Snapshots, dopplers_hz: Floats) -> tuple[Floats, Complexes, Floats]:
    """The log-likelihood as constant + Re Σ product exp(-2jπ f lag): [rungs], [rungs, pairs] and [pairs].

    A tap z of power p has the covariance C = p R + I, and adds -log det C - zᴴ C⁻¹ z. Taps within a factor of two in
    power share their C.
    """
    times_s, sizes, values, powers, independence, _ = snapshots
    lags_s = times_s[:, None] - times_s

    def decomposed() -> tuple[Floats, Floats]:
        strengths, vectors = np.linalg.eigh(
            j0(2 * np.pi * dopplers_hz[:, None, None] * lags_s) * np.outer(sizes, sizes)
        )
        return strengths.clip(0) + _UNSTEADINESS, vectors

    strengths, vectors = remember(("jakes", lags_s.tobytes(), sizes.tobytes(), dopplers_hz[-1]), decomposed)
    octaves = np.log2(powers).round()
    order = octaves.argsort()
    levels, starts, counts = np.unique(octaves[order], return_index=True, return_counts=True)
    scatters = np.array([part.T @ part.conj() for part in np.split(values[order], starts[1:])])
    loads = 1 + 2 ** levels[:, None, None] * strengths
    inverses = (vectors / loads[:, :, None]) @ vectors.swapaxes(1, 2)
    products = -independence * np.einsum("cij,cdij->dij", scatters, inverses)
    later, earlier = np.nonzero(lags_s > 0)
    constant = np.einsum("dii->d", products.real) - independence * counts @ np.log(loads).sum(axis=2)
    return constant, 2 * products[:, later, earlier], lags_s[later, earlier]


def _best_offsets(
    products: Complexes, lags_s: Floats, gap_s: float, spacing_hz: float
) -> tuple[Floats, Floats, Floats]:
    """[rungs] the likeliest offset, its variance, and the log-evidence about it by Laplace's approximation."""
    step_hz, width_hz, rates = 1 / (_OFFSETS_IN_A_LOBE * lags_s.max()), _USUAL_OFFSET * spacing_hz, 2 * np.pi * lags_s
    tried_hz = step_hz * np.arange(-(half := round(0.5 / gap_s / step_hz)), half + 1)
    scores = (products @ np.exp(-1j * np.outer(rates, tried_hz))).real - np.log1p((tried_hz / width_hz) ** 2)
    offsets_hz = tried_hz[scores.argmax(axis=1)]
    for _ in range(_NEWTON_STEPS):
        turned, stiffness = products * np.exp(-1j * np.outer(offsets_hz, rates)), 2 / (width_hz**2 + offsets_hz**2)
        variances = 1 / (np.maximum(turned.real @ rates**2, 0) + stiffness)
        offsets_hz = offsets_hz + np.clip((turned.imag @ rates - stiffness * offsets_hz) * variances, -step_hz, step_hz)
    scores = (products * np.exp(-1j * np.outer(offsets_hz, rates))).real.sum(axis=1)
    return offsets_hz, variances, scores - np.log1p((offsets_hz / width_hz) ** 2) + np.log(variances) / 2


def _doppler(dopplers_hz: Floats, log_odds: Floats) -> tuple[float, float]:
    """The posterior's mean and deviation. A peak that is narrower than a rung is placed by a parabola."""
    chances, best = softmax(log_odds), int(log_odds.argmax())
    if 1 < best < len(log_odds) - 1:
        before, _, after = log_odds[best - 1 : best + 2]
        if (bend := -before - after) > 1:
            peak_hz = dopplers_hz[best] * _RUNG ** ((after - before) / (2 * bend))
            return float(peak_hz), float(peak_hz * np.log(_RUNG) / np.sqrt(bend))
    mean_hz = chances @ dopplers_hz
    return float(mean_hz), float(np.sqrt(chances @ (dopplers_hz - mean_hz) ** 2))
