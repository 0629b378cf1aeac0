"""Lowpass interpolation, the paper's baseline: keep the delay window, drop the rest."""

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Estimator, Options, OptionsT
from app.numerics import cost
from app.numerics.linear.holes import with_holes_filled
from app.numerics.linear.wiener import SmoothProfile, TapProfile, filter_channel


def filtered(observation: Observation, profile: SmoothProfile | TapProfile, is_lowpass: bool) -> Estimate:
    grid, samples, subcarriers = observation.grid, observation.samples, observation.output_subcarriers
    noise_variance, dtype = observation.noise_variance, observation.response_dtype
    filled = with_holes_filled(grid, samples, noise_variance, profile.width_s) if len(subcarriers) else None
    result = filter_channel(
        grid, samples, noise_variance, profile, subcarriers[:0] if filled else subcarriers, is_lowpass, dtype
    )
    response, error_variance = result.response, result.error_variance
    if filled:
        bridged = filter_channel(
            filled.grid, filled.samples, result.noise_variance, profile, subcarriers, is_lowpass, dtype
        )
        response, error_variance = bridged.response, bridged.error_variance + filled.error_variance
    return Estimate(response, error_variance, result.noise_variance, leftover=result.residual_test)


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
