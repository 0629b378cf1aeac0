"""A set of impairments, with the likeliest channel and noise under it, and the score by which such sets compete.

score = log p(pilots | paths, noise, impairments) - the MDL penalties of all three
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from app.estimators.path_report import SHAPED_PULSE
from app.impairments.protocol import Fit, GainImpairment, Impairment
from app.impairments.scoring.combs import PilotComb, combs_of, relative_levels, usual_levels
from app.impairments.scoring.correlated_noise import estimate_whitening
from app.impairments.scoring.robust_fit import RobustFit, fit_robustly
from app.impairments.scoring.uneven_noise import correlated_pilots
from app.numerics.kernels.lazy import lazy
from app.numerics.sparse.window import Cluster, sure_paths, window_around
from app.numerics.types import Complexes, Floats
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Pilots

# Many paths in a rough model leave room for a gain impairment to gain a little. A true one saves paths, or gains
# a lot.
_MOST_PATHS_LEFT, _PLAIN_GAIN = 0.8, 0.25  # Of those before; and in log-likelihood for each sample.
_NEARLY_WHITE = 1.5  # As `correlated_pilots`. What a fit leaves of a dense channel is far more correlated.
_LITTLE_LOST = 0.05  # Of a row's weight. Up to there, an estimator's own measure of the noise is off by under 0.2 dB.


class CombFits(NamedTuple):
    """A robust fit to each comb of some pilots."""

    pilots: Pilots
    fits: list[RobustFit]
    score: float


@dataclass(frozen=True)
class Hypothesis:
    combs: list[PilotComb]
    has_common_delays: bool  # Whether the antennas are fitted together. Only then do skews and shared noise matter.
    is_shaped: bool  # Whether the band's edges hold no signal.
    on_antennas: CombFits  # With the impairments undone, in noise that is each antenna's own.
    best: CombFits  # The same, or the whitened pilots' if those score higher.
    impairments: tuple[Impairment, ...] = ()  # In the order in which they were undone.
    penalty: float = 0.0  # Theirs.
    tried: set[type[Impairment]] = field(default_factory=set)  # Those that need not be fitted on top of this again.

    @staticmethod
    def of(fit: Fit) -> "Hypothesis | None":
        """That only the noise is at fault. None if the pilots are too few to tell."""
        pilots = fit.pilots
        combs = [comb for comb in combs_of(pilots.pattern, fit.ports) if comb.rows(pilots.values).any(axis=1).all()]
        if not combs:
            return None
        # A slot's reply gives one set of delays for all antennas, whatever the estimator.
        has_common_delays = pilots.pattern.single is None or fit.estimates[0].has_common_delays
        is_shaped = any(code == SHAPED_PULSE.code for each in fit.estimates for code, _ in each.warnings)
        return Hypothesis(combs, has_common_delays, is_shaped, *_fitted(pilots, combs, has_common_delays, is_shaped))

    def assuming(self, impairment: Impairment) -> "Hypothesis":
        """With one more impairment undone, and the paths and the noise fitted anew."""
        pilots, on_antennas, best = impairment.undo(self.pilots), self.on_antennas, self.best
        if pilots is not self.pilots:
            on_antennas, best = _fitted(pilots, self.combs, self.has_common_delays, self.is_shaped)
        penalty = self.penalty + impairment.penalty
        paths_before, paths_after = (sum(fit.paths for fit in each.fits) for each in (self.best, best))
        if isinstance(impairment, GainImpairment) and paths_after > _MOST_PATHS_LEFT * paths_before:
            penalty += _PLAIN_GAIN * sum(fit.smoother.samples.size for fit in best.fits)
        impairments = (*self.impairments, impairment)
        tried = set(map(type, impairments))
        return replace(self, on_antennas=on_antennas, best=best, impairments=impairments, penalty=penalty, tried=tried)

    @property
    def pilots(self) -> Pilots:
        """On the antennas, with the impairments undone."""
        return self.on_antennas.pilots

    @property
    def log_evidence(self) -> float:
        """The score before the impairments' penalty."""
        return self.best.score

    @property
    def score(self) -> float:
        return self.log_evidence - self.penalty

    @property
    def loudest_comb(self) -> int:
        return int(np.argmax([fit.model.tables.power.sum() for fit in self.on_antennas.fits]))

    @lazy
    def corrected_pilots(self) -> Pilots:
        """For an estimator: whitened, with the noise that was found, and in a window that holds the paths."""
        pilots, fits, _ = self.best
        expected = pilots.values.copy()
        for comb, fit in zip(self.combs, fits, strict=True):
            expected[:, comb.elements] = comb.by_antenna(fit.smoother.fitted) * comb.amplitudes
        pattern, single = pilots.pattern, pilots.pattern.single
        if single is not None and not single.is_window_fixed:
            paths = Cluster.of(fits[0].model).only(sure_paths(fits[0].model))
            window_s = window_around(paths, np.empty(0), single.grid, single.widest_window_s)
            pattern = replace(pattern, single=single.with_window(window_s))
        return pilots._replace(pattern=pattern, noise=_noise_on_elements(self.combs, self.best), expected=expected)


def _fitted(pilots: Pilots, combs: list[PilotComb], may_whiten: bool, is_shaped: bool) -> tuple[CombFits, CombFits]:
    """On the antennas; and the better of that and the same after whitening.

    The whitened pilots are weighted and rid of outliers anew. Weights that were learnt on each antenna alone would
    spoil the cancelling of an interferer.
    """
    on_antennas = _comb_fits(pilots, combs, is_shaped)
    if not may_whiten or (whitened := _whitened(on_antennas, combs)) is None:
        return on_antennas, on_antennas
    rows, gain = whitened
    rival = _comb_fits(rows, combs, is_shaped)
    rival = rival._replace(score=rival.score + gain)
    return on_antennas, max(on_antennas, rival, key=lambda each: each.score)


def _comb_fits(pilots: Pilots, combs: list[PilotComb], is_shaped: bool) -> CombFits:
    weights, fits = np.broadcast_to(pilots.noise.weights, pilots.values.shape), []
    for comb in combs:
        amplitudes = comb.amplitudes.repeat(len(pilots.values), axis=0)
        samples = comb.rows(pilots.values) / amplitudes
        fits.append(fit_robustly(comb.grid, samples, comb.rows(weights) * amplitudes**2, is_shaped))
    return CombFits(pilots, fits, sum(fit.score for fit in fits))


def _whitened(on_antennas: CombFits, combs: list[PilotComb]) -> tuple[Pilots, float] | None:
    """The pilots after spatial whitening, and what that adds to their score. None if the antennas share no noise."""
    pilots, fits, _ = on_antennas
    antennas, weights = len(pilots.values), np.broadcast_to(pilots.noise.weights, pilots.values.shape)
    common = pilots.noise.weights.max(axis=0, keepdims=True)
    residuals: list[Complexes] = []
    dof = 0.0
    for comb, fit in zip(combs, fits, strict=True):
        residual = fit.smoother.residual * np.sqrt(fit.noise.weights) * ~fit.noise.is_outlier
        correlation = correlated_pilots(residual)
        if fit.is_partial and correlation > _NEARLY_WHITE:
            return None
        residuals.append(comb.by_antenna(residual).reshape(antennas, -1))
        dof += np.sum(1 - fit.smoother.leverage) / (antennas * correlation)
    elements = np.concatenate([comb.elements.ravel() for comb in combs])
    if (estimated := estimate_whitening(np.hstack(residuals), pilots.values[:, elements], dof)) is None:
        return None
    whitening, gain = estimated
    # A score is that of the weighted values, and the rows can share only one set of weights.
    ratios = np.divide(common, weights, out=np.ones(weights.shape), where=weights > 0)
    noise = NoiseModel(weights=common, whitening=whitening)
    rows = pilots._replace(values=noise.whiten(pilots.values), noise=noise)
    return rows, gain + float(np.log(ratios[:, elements]).sum())


def _noise_on_elements(combs: list[PilotComb], comb_fits: CombFits) -> NoiseModel:
    """The combs' noise as one model. Symbols whose noise has a level of their own are weighted by it."""
    pilots, fits, _ = comb_fits
    shape, noise = pilots.values.shape, pilots.noise
    levels: list[Floats] = [fit.noise.variance.reshape(-1, len(pilots.values)) for fit in fits]
    # What a partial fit leaves of a dense channel is in its levels, which can then be compared only with each other.
    is_partial = any(fit.is_partial for fit in fits)
    relative_variance, is_outlier = np.ones(shape), np.zeros(shape, bool)
    for comb, fit, own in zip(combs, fits, levels, strict=True):
        by_symbol = relative_levels(own, usual_levels([own] if is_partial else levels), comb.grid.pilots)
        relative_variance[:, comb.elements] = comb.by_antenna(fit.noise.relative_variance) * by_symbol.T[..., None]
        is_outlier[:, comb.elements] = comb.by_antenna(fit.noise.is_outlier)
    if is_outlier.any() or (relative_variance != 1).any():
        noise = noise._replace(relative_variance=relative_variance, is_outlier=is_outlier)

    # An estimator would take imputed samples for quiet ones, so it is told the variance where many are.
    is_uneven = noise.is_uneven(np.ones(shape[1], bool)).any()
    is_little_lost = abs(noise.precisions.mean(axis=1) - 1).max() < _LITTLE_LOST
    if not is_uneven and (noise.is_known or is_little_lost):
        return noise
    if is_partial and not noise.is_known:
        return noise
    return noise._replace(variance=usual_levels(levels), is_known=False)
