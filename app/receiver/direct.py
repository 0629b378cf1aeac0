"""The fit of one port on one symbol. With nothing to separate or to interpolate, the estimator's answer is final."""

from dataclasses import replace

import numpy as np

from app.estimators.completion import completed, estimate_of_silence
from app.estimators.observation import Observation
from app.impairments.scoring.robust_fit import imputed_samples
from app.notices import Notice
from app.receiver.estimating import Started, run_estimator
from app.receiver.row_weights import evened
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
    ignores_weights = False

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
        observation, noise, even = observation or observation_of(pilots, receiver), pilots.noise, None
        if len(noise.weights) > 1 and pilots.expected is None and receiver.is_robust:
            even = evened(single.grid, pilots.values, noise, observation.most_paths)
            given = noise.variance / even.mean_weights if noise.is_known else None
            observation, started = (
                replace(observation, grid=even.grid, samples=even.samples, noise_variance=given),
                None,
            )
        self._observation = observation
        if len(pilots.values):
            estimate, remembered = run_estimator(receiver, observation, memory, started=started)
            self.memory = None if memory is None else Memory({(0, 0): remembered})
        else:
            estimate = estimate_of_silence(observation)
        self.estimates = [completed(estimate, observation, single.is_outside_explained)]
        test, variance = self.estimates[0].residual_test, self.estimates[0].noise_variance
        if test.flags.is_at_edge and single.is_window_fixed:
            test = test._replace(flags=test.flags._replace(is_at_edge=False))
        if even is not None:
            test, variance = (
                test._replace(flags=test.flags._replace(is_uneven=even.is_uneven)),
                variance * even.mean_weights,
            )
        self.residual_test, self.noise = test, noise if noise.has_variance else NoiseModel(variance, *noise[1:])
        self._sample_noise = self.noise.variance if even is None else self.noise.variance / even.mean_weights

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
            sample_noise=self._sample_noise,
        )
        whitening = self.noise.whitening
        return {0: channel if whitening is None else channel.coloured(whitening.colouring)}
