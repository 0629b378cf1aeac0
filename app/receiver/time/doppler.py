"""A transmitter's carrier frequency offset (CFO) and Doppler, by maximum likelihood.

The likelihood of the snapshots under `CfoAndDoppler`'s model is worked out for a ladder of Dopplers, and for each at
its best offset.
"""

import numpy as np
from scipy.special import j0, softmax

from app.numerics.kernels.cache import remember
from app.numerics.types import Complexes, Floats
from app.receiver.time.snapshots import Snapshots
from app.signal_model.doppler import CfoAndDoppler, KnownOffset

_RUNG = 2**0.25
_LADDER = np.append(0, _RUNG ** np.arange(-43.0, 1))  # Of the highest Doppler. Each rung is as likely beforehand.
_FIRST_ZERO = 0.383  # Of J₀(2π x). Past it, two instants cannot tell a fade from an offset.
_HIGHEST_DOPPLER = 0.1  # Of the spacing. Interference between subcarriers is then 18 dB down, and is not modelled.
_USUAL_OFFSET = 0.02  # Of the spacing: the width of a Cauchy prior, which chooses between aliases.
# Unevenly spaced pilot symbols can show an offset past their range: up to this share of the spacing, at a penalty.
FARTHEST_OFFSET, _FAR_PENALTY = 0.25, 10.0
NEAR_THE_RANGE = 0.8  # Of the offsets, and of the Dopplers, that the pilot symbols tell apart.
_OFFSETS_IN_A_LOBE, _NEWTON_STEPS, _RIVAL_PEAKS = 16, 3, 8
_MEMORY, _LEAST_BELIEF = 0.8, -8.0  # Of the log-odds on each Doppler, from slot to slot; so a change soon wins.
_UNSTEADINESS = 1e-6  # No radio holds its phase to better than a milliradian, so less must not pass for Doppler.


def estimate_doppler(
    snapshots: list[Snapshots],
    spacing_hz: float,
    earlier: CfoAndDoppler | None = None,
    known: KnownOffset | None = None,
) -> CfoAndDoppler:
    """From all the snapshots of one transmitter, and what was believed of it in the slot before.

    A `known` offset chooses among the pilots' aliases, or stands alone if they show none.
    """
    if not snapshots:
        return CfoAndDoppler() if known is None else CfoAndDoppler(*known, still_std_hz=known.std_hz)
    gap_s = min(float(np.diff(each.times_s).min()) for each in snapshots)
    reach = _FIRST_ZERO if max(len(each.times_s) for each in snapshots) == 2 else 0.5
    dopplers_hz = _LADDER * min(reach / gap_s, _HIGHEST_DOPPLER * spacing_hz)
    constants, products, lags_s = zip(*(_likelihood(each, dopplers_hz) for each in snapshots), strict=True)
    centre_hz, all_lags_s = 0.0 if known is None else known.hz, np.hstack(lags_s)
    centred = np.hstack(products) * np.exp(-2j * np.pi * centre_hz * all_lags_s)
    offsets_hz, variances, log_odds = _best_offsets(centred, all_lags_s, gap_s, spacing_hz)
    offsets_hz += centre_hz
    log_odds += sum(constants)
    if earlier is not None and len(earlier.dopplers_hz) > 1:
        log_odds += _MEMORY * np.interp(dopplers_hz, earlier.dopplers_hz, np.maximum(earlier.log_odds, _LEAST_BELIEF))
    log_odds -= log_odds.max()
    chances, best = softmax(log_odds), int(log_odds.argmax())
    doppler_hz, doppler_std_hz = _doppler(dopplers_hz, log_odds)
    return CfoAndDoppler(
        offset_hz=float(offsets_hz[best]),
        offset_std_hz=float(np.sqrt(chances @ (variances + (offsets_hz - offsets_hz[best]) ** 2))),
        offset_range_hz=max(0.5 / gap_s, 0 if known is None else known.range_hz),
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
    step_hz = 1 / (_OFFSETS_IN_A_LOBE * lags_s.max())
    width_hz, rates = _USUAL_OFFSET * spacing_hz, 2 * np.pi * lags_s
    is_even = np.allclose(lags_s / gap_s, np.round(lags_s / gap_s), atol=0.02)
    half = round(max(0.5 / gap_s, 0 if is_even else FARTHEST_OFFSET * spacing_hz) / step_hz)
    tried_hz = step_hz * np.arange(-half, half + 1)
    scores = (products @ np.exp(-1j * np.outer(rates, tried_hz))).real - np.log1p((tried_hz / width_hz) ** 2)
    scores -= _FAR_PENALTY * (abs(tried_hz) > 0.5 / gap_s)
    # At a high SNR the peaks are far narrower than a step, so they can be compared only once they are refined.
    padded = np.pad(scores, ((0, 0), (1, 1)), constant_values=-np.inf)
    heights = np.where((scores >= padded[:, :-2]) & (scores >= padded[:, 2:]), scores, -np.inf)
    offsets_hz = tried_hz[np.argsort(-heights, axis=1)[:, : 1 if is_even else _RIVAL_PEAKS]]
    for _ in range(_NEWTON_STEPS):
        turned = products[:, None] * np.exp(-1j * offsets_hz[..., None] * rates)
        prior_curvature = 2 / (width_hz**2 + offsets_hz**2)
        variances = 1 / (np.maximum(turned.real @ rates**2, 0) + prior_curvature)
        gradients = turned.imag @ rates - prior_curvature * offsets_hz
        offsets_hz = offsets_hz + np.clip(gradients * variances, -step_hz, step_hz)
    scores = (products[:, None] * np.exp(-1j * offsets_hz[..., None] * rates)).real.sum(axis=2)
    scores -= np.log1p((offsets_hz / width_hz) ** 2) + _FAR_PENALTY * (abs(offsets_hz) > 0.5 / gap_s + step_hz)
    best = np.arange(len(scores)), scores.argmax(axis=1)
    return offsets_hz[best], variances[best], scores[best] + np.log(variances[best]) / 2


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
