"""What was taken out of the samples for the estimator's sake, put back into the reply's rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import ANGLE_FIELDS, Paths
from app.numerics.delay.spread import FirstArrival
from app.numerics.floors import TINY
from app.numerics.impairments.mixing import Mixing
from app.numerics.impairments.skew import Skews
from app.numerics.impairments.steps import Steps
from app.numerics.types import Complexes, Floats
from app.receiver.completion import Complete

Rows = dict[str, Any]
"""Fields of the reply that have a row for each live antenna, with those of `crb` among them."""


def with_gains(rows: Rows, at_carrier: Complexes | Floats, over_band: Complexes | Floats) -> Rows:
    """For [antennas, 1] gains at subcarrier 0, and [antennas, 1 or subcarriers] on the response."""
    power = np.mean(abs(over_band) ** 2, axis=1) if over_band.size else 1.0
    return rows | {
        "amplitudes": rows["amplitudes"] * at_carrier,
        "amplitude_std": rows["amplitude_std"] * abs(at_carrier),
        "frequency_response": rows["frequency_response"] * over_band,
        "error_variance": rows["error_variance"] * power,
    }


def with_steps(rows: Rows, steps: Steps, doubt_s: float, observation: Observation) -> Rows:
    gains = steps.gains_at(np.append(0, observation.output_subcarriers), observation.grid.subcarriers)
    bounds = {name: np.hypot(rows[name], doubt_s) for name in ("toa_std_s", "first_arrival_std_s")}
    return with_gains(rows | bounds, gains[:, :1], gains[:, 1:])


def with_skews(rows: Rows, skews: Skews, observation: Observation) -> Rows:
    grid, (delays_s, std_s) = observation.grid, skews
    turn_std = 2 * np.pi * grid.centre_subcarrier * grid.spacing_hz * std_s[:, None]
    return rows | {
        "toa_s": rows["toa_s"] + delays_s[:, None],
        "toa_std_s": np.hypot(rows["toa_std_s"], std_s[:, None]),
        "amplitude_std": np.hypot(rows["amplitude_std"], abs(rows["amplitudes"]) * turn_std),
        "frequency_response": rows["frequency_response"] * skews.gains(observation.output_frequencies_hz),
        "first_arrival_s": rows["first_arrival_s"] + delays_s,
        "first_arrival_std_s": np.hypot(rows["first_arrival_std_s"], std_s),
        "mean_delay_s": rows["mean_delay_s"] + delays_s,
    }


def whitened(observation: Observation, mixing: Mixing) -> Observation:
    """With mixtures of the antennas for rows. A noise variance that was given for the antennas says nothing of them."""
    looks = observation.looks and observation.looks.mixed(mixing.whitening)
    return replace(observation, samples=mixing.whitening @ observation.samples, noise_variance=None, looks=looks)


def unmixed(estimate: Complete, mixing: Mixing, first: Complete) -> Complete:
    """The antennas' estimate, from that of the mixtures. Their delay spreads stay those of the `first` one."""
    colouring, paths, (antennas, _) = mixing.colouring, estimate.paths, mixing.colouring.shape
    assert paths.toa_std_s is not None
    assert paths.amplitude_std is not None
    shares, same = abs(colouring) ** 2, np.zeros(antennas, int)
    return estimate._replace(
        frequency_response=colouring @ estimate.frequency_response,
        error_variance=shares @ estimate.error_variance,
        noise_variance=shares @ estimate.noise_variance,
        paths=Paths(
            paths.toa_s[same],
            colouring @ paths.amplitudes,
            paths.toa_std_s[same],
            np.sqrt((shares + TINY) @ paths.amplitude_std**2),
            *(None if (own := getattr(paths, name)) is None else own[same] for name in ANGLE_FIELDS),
        ),
        delay_statistics=first.delay_statistics,
        diffuse_fraction=first.diffuse_fraction,
        first_arrival=FirstArrival(*(each[same] for each in estimate.first_arrival)),
    )
