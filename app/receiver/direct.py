"""The fit of one port on one symbol. With nothing to separate or to interpolate, the estimator's answer is final."""

import numpy as np

from app.estimators.completion import completed, estimate_of_silence
from app.estimators.observation import Observation
from app.impairments.scoring.robust_fit import imputed_samples
from app.notices import Notice
from app.receiver.estimating import Started, run_estimator
from app.receiver.settings import Memory, Receiver
from app.signal_model.channel import ChannelModel
from app.signal_model.doppler import CfoAndDoppler
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Pilots, Ports

_ONE_MODE = np.ones((1, 1), complex)
_UNKNOWN_DOPPLER = CfoAndDoppler()


def observation_of(pilots: Pilots, receiver: Receiver) -> Observation:
    """An estimator has one weight for each pilot, so those of each row are met by imputation."""
    single, noise = pilots.pattern.single, pilots.noise
    assert single is not None
    grid, samples = single.grid, pilots.values
    variance = noise.variance if noise.is_known else None
    if pilots.expected is not None and not noise.is_even:
        samples, weights = imputed_samples(grid, samples, pilots.expected, noise)
        grid = grid.with_weights(weights)
    if pilots.expected is not None and noise.has_variance:
        variance = noise.variance / noise.precisions.mean(axis=1)
    return receiver.observation(grid, samples, variance, receiver.subcarriers, receiver.looks(pilots))


class DirectFit:
    ports: Ports = (0,)
    silent: Ports = ()
    is_empty, is_clear = False, True  # Its port is taken as given.

    def __init__(
        self,
        pilots: Pilots,
        receiver: Receiver,
        memory: Memory | None,
        observation: Observation | None = None,
        started: Started | None = None,
    ) -> None:
        single = pilots.pattern.single
        assert single is not None
        self.pilots, self.memory = pilots, memory
        self._observation = observation = observation or observation_of(pilots, receiver)
        if len(pilots.values):
            estimate, remembered = run_estimator(receiver, observation, memory, started=started)
            self.memory = None if memory is None else Memory({(0, 0): remembered})
        else:
            estimate = estimate_of_silence(observation)
        self.estimates = [completed(estimate, observation, single.is_outside_explained)]
        self.residual_test = test = self.estimates[0].residual_test
        if test.flags.is_at_edge and single.is_window_fixed:
            self.residual_test = test._replace(flags=test.flags._replace(is_at_edge=False))
        # The rows have weights of their own, and nothing to impute from.
        self.ignores_weights = len(pilots.noise.weights) > 1 and pilots.expected is None
        noise = pilots.noise
        self.noise = noise if noise.has_variance else NoiseModel(self.estimates[0].noise_variance, *noise[1:])

    def notices(self) -> list[Notice]:
        return self.estimates[0].warnings

    def channels(self) -> dict[int, ChannelModel]:
        estimate, observation = self.estimates[0], self._observation
        channel = ChannelModel(
            basis=_ONE_MODE,
            spectra=estimate.frequency_response[:, None],
            subcarriers=observation.output_subcarriers,
            error_variance=estimate.error_variance[:, None],
            paths=estimate.paths,
            first_arrival=estimate.first_arrival,
            delay_statistics=estimate.delay_statistics,
            diffuse_fraction=estimate.diffuse_fraction,
            doppler=_UNKNOWN_DOPPLER,
            grid=observation.grid,
            samples=observation.samples[:, None],
            sample_noise=self.noise.variance,
        )
        return {0: channel}
