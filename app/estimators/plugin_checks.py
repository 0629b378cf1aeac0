"""What a plug-in returns, held to the shapes that kernels need. They check no index, so a fault must show here."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Paths
from app.notices import Notice
from app.numerics.delay.spread import DelayStatistics, FirstArrival

_PER_ANTENNA = ("error_variance", "noise_variance", "diffuse_fraction")


def checked_estimate(estimate: Estimate, observation: Observation) -> Estimate:
    """With arrays of 64-bit types in C order. Raises ValueError for a wrong shape."""
    antennas, outputs = len(observation.samples), len(observation.output_subcarriers)
    fields = {name: _array(estimate, name, float, antennas) for name in _PER_ANTENNA}
    fields["frequency_response"] = _array(estimate, "frequency_response", complex, antennas, outputs)
    fields["warnings"] = [each if isinstance(each, Notice) else Notice(*each) for each in estimate.warnings]
    if (paths := estimate.paths) is not None:
        shape = (antennas, np.shape(paths.toa_s)[-1])
        fields["paths"] = Paths(
            *(_array(paths, name, complex if name == "amplitudes" else float, *shape) for name in vars(paths))
        )
    if (residual_test := estimate.leftover) is not None:
        powers = {name: _array(residual_test, name, float, antennas) for name in ("floor", "inside", "outside")}
        fields["leftover"] = residual_test._replace(**powers)
    if (statistics := estimate.delay_statistics) is not None:
        fields["delay_statistics"] = DelayStatistics(*(np.full(antennas, each, float) for each in statistics))
    if (arrival := estimate.first_arrival) is not None:
        fields["first_arrival"] = FirstArrival(*(np.full(antennas, each, float) for each in arrival))
    return replace(estimate, **fields)


def _array(owner: object, name: str, dtype: type, *shape: int) -> Any:
    if (values := getattr(owner, name)) is not None and np.shape(values) != shape:
        raise ValueError(f"{name} has the shape {np.shape(values)}, and not {shape}.")
    return None if values is None else np.array(values, dtype, order="C")
