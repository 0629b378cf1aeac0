"""Walsh codes that fit no channel. Outliers among the subcarriers are a case of the noise model instead."""

import math
from dataclasses import dataclass

import numpy as np

from app.impairments.noise_notices import on_marked_antennas, outlier_notice
from app.impairments.protocol import Fit, Impairment
from app.impairments.scoring.coded import fit_coefficients
from app.impairments.scoring.hypothesis import Hypothesis
from app.notices import Notice, listed
from app.numerics.types import Booleans, Complexes
from app.signal_model.pilots import Pilots


@dataclass(frozen=True)
class OutlierCodes(Impairment):
    is_outlier: Booleans  # [antennas, codes]
    error: Complexes  # [antennas, pilots] that they cause.

    @staticmethod
    def detect(fit: Fit) -> bool:
        coding = fit.pilots.raw.coding
        return coding is not None and not coding.is_in_time and fit.residual_test.has_failed

    @classmethod
    def fit(cls, hypothesis: Hypothesis) -> Hypothesis | None:
        fit, error = fit_coefficients(hypothesis)
        is_outlier = fit.noise.is_outlier
        if not is_outlier.any():
            return None
        # Each takes the naming of its place, and of its size in units of the noise.
        sizes = abs(fit.smoother.residual) ** 2 / fit.noise.variance[:, None]
        places = np.count_nonzero(is_outlier.any(axis=0))
        penalty = places * math.log(is_outlier.shape[1]) + np.sum(2 + np.log1p(sizes[is_outlier]))
        return hypothesis.assuming(cls(float(penalty), is_outlier, error))

    def undo(self, pilots: Pilots) -> Pilots:
        return pilots._replace(values=pilots.values - self.error)

    def warning(self, pilots: Pilots) -> Notice:
        codes = listed(np.flatnonzero(self.is_outlier.any(axis=0)))
        return outlier_notice(on_marked_antennas(self.is_outlier, pilots.is_live), f"coefficients {codes}")
