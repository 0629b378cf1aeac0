"""Linear interpolation between pilots, as a plug-in for chanest."""

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter1d

from app.estimators import Estimate, Estimator, Observation, Options


class LinearOptions(Options):
    smoothing: int = Field(1, ge=1, le=99)
    """Neighbouring pilots to average first."""


class Linear(Estimator[LinearOptions]):
    name = "linear"
    description = "Straight lines between the pilots."
    options_model = LinearOptions

    def estimate(self, observation: Observation, options: LinearOptions) -> Estimate:
        smoothed = uniform_filter1d(observation.samples, options.smoothing, axis=1, mode="nearest")
        rows = [np.interp(observation.output_frequencies_hz, observation.frequencies_hz, row) for row in smoothed]
        return Estimate(frequency_response=np.array(rows))
