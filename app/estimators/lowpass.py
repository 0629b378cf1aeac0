"""Lowpass interpolation, the paper's baseline: keep the delay window, drop the rest."""

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Estimator, Options, OptionsT
from app.numerics import cost
from app.numerics.linear.wiener import SmoothProfile, TapProfile, filter_channel


def filtered(observation: Observation, profile: SmoothProfile | TapProfile, is_lowpass: bool) -> Estimate:
    grid, samples, subcarriers = observation.grid, observation.samples, observation.output_subcarriers
    result = filter_channel(
        grid, samples, observation.noise_variance, profile, subcarriers, is_lowpass, observation.response_dtype
    )
    return Estimate(result.response, result.error_variance, result.noise_variance, leftover=result.residual_test)


class LinearFilter(Estimator[OptionsT]):
    def work_s(self, observation: Observation, options: OptionsT) -> float:
        return cost.filter_s(observation.grid, len(observation.samples), len(observation.output_subcarriers))

    def setup_s(self, observation: Observation, options: OptionsT) -> float:
        return cost.modes_s(observation.grid)


class Lowpass(LinearFilter[Options]):
    name = "lowpass"
    description = "Keeps the delay window and drops the rest, with no path model. The paper's baseline."

    def estimate(self, observation: Observation, options: Options) -> Estimate:
        return filtered(observation, SmoothProfile(*observation.window_s), is_lowpass=True)
