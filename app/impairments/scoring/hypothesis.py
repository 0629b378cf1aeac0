"""A set of impairments, with the likeliest channel and noise under it, and the score by which such sets compete.

score = log p(pilots | paths, noise, impairments) - the MDL penalties of all three
"""

from dataclasses import dataclass, field, replace

import numpy as np

from app.estimators.path_report import SHAPED_PULSE
from app.impairments.protocol import Fit, GainImpairment, Impairment
from app.impairments.scoring.combs import PilotComb, combs_of, relative_levels, usual_levels
from app.impairments.scoring.correlated_noise import estimate_whitening
from app.impairments.scoring.robust_fit import RobustFit, fit_robustly
from app.numerics.kernels.lazy import lazy
from app.numerics.sparse.window import Cluster, sure_paths, window_around
from app.numerics.types import Complexes, Floats
from app.signal_model.noise import NoiseModel, Whitening
from app.signal_model.pilots import Pilots

_MOST_PATHS_LEFT, _PLAIN_GAIN = 0.8, 0.25  # Of those before; and in log-likelihood for each sample.
_LITTLE_LOST = 0.05  # Of a row's weight. Up to there, an estimator's own measure of the noise is off by under 0.2 dB.


@dataclass(frozen=True)
class Hypothesis:
    pilots: Pilots  # On the antennas, with the impairments undone.
    combs: list[PilotComb]
    has_common_delays: bool  # Whether the antennas are fitted together. Only then do skews and shared noise matter.
    is_shaped: bool  # Whether the band's edges hold no signal.
    impairments: tuple[Impairment, ...] = ()  # In the order in which they were undone.
    penalty: float = 0.0  # Theirs.
    tried: set[type[Impairment]] = field(default_factory=set)  # Those that need not be fitted on top of this again.

    @staticmethod
    def of(fit: Fit) -> "Hypothesis | None":
        """That only the noise is at fault. None if the pilots are too few to tell."""
        pilots = fit.pilots
        combs = [comb for comb in combs_of(pilots.pattern, fit.ports) if comb.can_be_fitted(pilots)]
        # A slot's reply gives one set of delays for all antennas, whatever the estimator.
        has_common_delays = pilots.pattern.single is None or fit.estimates[0].has_common_delays
        is_shaped = any(code == SHAPED_PULSE.code for each in fit.estimates for code, _ in each.warnings)
        return Hypothesis(pilots, combs, has_common_delays, is_shaped) if combs else None

    def assuming(self, impairment: Impairment) -> "Hypothesis":
        """With one more impairment undone."""
        impairments = (*self.impairments, impairment)
        return replace(
            self,
            pilots=impairment.undo(self.pilots),
            impairments=impairments,
            penalty=self.penalty + impairment.penalty,
            tried=set(map(type, impairments)),
        )

    @lazy
    def fits(self) -> list[RobustFit]:
        """For each comb, on the antennas."""
        return self._fitted(self.pilots)

    @lazy
    def _whitening(self) -> tuple[Whitening | None, float]:
        """With what it adds to the score."""
        estimated = self.has_common_delays and estimate_whitening(self.combs, self.fits, self.pilots.values)
        return estimated or (None, 0.0)

    @property
    def score(self) -> float:
        _, whitening_gain = self._whitening
        return sum(fit.score for fit in self.fits) + whitening_gain - self.penalty

    def lead_over(self, base: "Hypothesis") -> float:
        """In score, of one that assumes one more impairment than `base`.

        Gains can stand in for paths, so any of them takes up a little of a rough model's error. A true one saves
        paths, or gains a lot.
        """
        paths, base_paths = (sum(fit.paths for fit in each.fits) for each in (self, base))
        if isinstance(self.impairments[-1], GainImpairment) and paths > _MOST_PATHS_LEFT * base_paths:
            return self.score - base.score - _PLAIN_GAIN * sum(fit.smoother.samples.size for fit in self.fits)
        return self.score - base.score

    @property
    def loudest_comb(self) -> int:
        return int(np.argmax([fit.model.tables.power.sum() for fit in self.fits]))

    @lazy
    def on_rows(self) -> tuple[Pilots, list[RobustFit]]:
        """The pilots after any spatial whitening, and the fits to those.

        Whitened rows are weighted and rid of outliers anew. Weights that were learnt on each antenna alone would
        spoil the cancelling of an interferer.
        """
        pilots, (whitening, _) = self.pilots, self._whitening
        if whitening is None:
            return pilots, self.fits
        values = np.where(pilots.noise.weights > 0, pilots.values, self._expected(pilots, self.fits))
        noise = NoiseModel(weights=pilots.noise.weights.max(axis=0, keepdims=True), whitening=whitening)
        rows = pilots._replace(values=noise.whiten(values), noise=noise)
        return rows, self._fitted(rows)

    @lazy
    def corrected_pilots(self) -> Pilots:
        """For an estimator: whitened, with the noise that was found, and in a window that holds the paths."""
        pilots, fits = self.on_rows
        pattern, single = pilots.pattern, pilots.pattern.single
        if single is not None and not single.is_window_fixed:
            paths = Cluster.of(fits[0].model).only(sure_paths(fits[0].model))
            window_s = window_around(paths, np.empty(0), single.grid, single.widest_window_s)
            pattern = replace(pattern, single=single.with_window(window_s))
        noise = _noise_on_elements(pilots, self.combs, fits)
        return pilots._replace(pattern=pattern, noise=noise, expected=self._expected(pilots, fits))

    def _fitted(self, pilots: Pilots) -> list[RobustFit]:
        weights, fits = np.broadcast_to(pilots.noise.weights, pilots.values.shape), []
        for comb in self.combs:
            amplitudes = comb.amplitudes.repeat(len(pilots.values), axis=0)
            samples = comb.rows(pilots.values) / amplitudes
            fits.append(fit_robustly(comb.grid, samples, comb.rows(weights) * amplitudes**2, self.is_shaped))
        return fits

    def _expected(self, pilots: Pilots, fits: list[RobustFit]) -> Complexes:
        expected = pilots.values.copy()
        for comb, fit in zip(self.combs, fits, strict=True):
            expected[:, comb.elements] = comb.by_antenna(fit.smoother.fitted) * comb.amplitudes
        return expected


def _noise_on_elements(pilots: Pilots, combs: list[PilotComb], fits: list[RobustFit]) -> NoiseModel:
    """The combs' noise as one model. Symbols whose noise has a level of their own are weighted by it."""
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
