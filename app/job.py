"""From a request to a job: everything is checked, and nothing costly is done yet."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from app.errors import RequestError
from app.estimators.protocol import Estimator, Options
from app.estimators.registry import DEFAULT, Registry
from app.layouts.base import Layout
from app.layouts.geometry import Geometry, geometry_of
from app.layouts.reduction import Reduction, reduce_frame
from app.models.fields import LARGEST_INDEX
from app.models.request import Defaults, Frame, Output, SubcarrierRange
from app.numerics import cost
from app.numerics.types import Complexes, Floats, Integers
from app.observation import Notice, Observation
from app.settings import Limits

_DEFAULT_OUTPUT = Output()
_SECONDS_PER_OUTPUT_VALUE = 1e-8
_MOST_PATH_CELLS = 1 << 23  # The search holds each path's pulse over the whole window.
_WIDEST_SINGLE = 1e30  # Leaves room for peaks and fades before float32 turns them to infinity or zero.


class Job(NamedTuple):
    id: str | int | None
    estimator_name: str
    estimator: Estimator[Any]
    options: Options
    observation: Observation
    reduction: Reduction
    given_noise_variance: Floats | None  # [antennas], as the request gave it.
    output_indices: Integers  # The output subcarriers, as the user numbers them.
    is_single_precision: bool
    work_s: float
    setup_s: float  # More work, which frames with the same grid and options share.

    @property
    def output_values(self) -> int:
        return len(self.reduction.is_live) * len(self.output_indices)


def choose_estimator(registry: Registry, own: Defaults, defaults: Defaults) -> tuple[str, Estimator[Any], Options]:
    """The estimator and its options. A request that names another estimator does not inherit options."""
    default_name = DEFAULT if defaults.estimator is None else defaults.estimator
    name = default_name if own.estimator is None else own.estimator
    options = defaults.options if own.options is None and name == default_name else own.options
    estimator = registry[name]
    model = estimator.options_model
    return name, estimator, model.parse(options, "options") if options else _default_options(model)


@cache
def _default_options(model: type[Options]) -> Options:
    return model.parse({}, "options")


def prepare(frame: Frame, defaults: Defaults, registry: Registry, limits: Limits) -> Job:
    """Check a frame, with the defaults for the fields that it leaves out. Raises RequestError."""
    given = vars(defaults) | {name: getattr(frame, name) for name in frame.model_fields_set}
    name, estimator, options = choose_estimator(registry, frame, defaults)
    layout, reference, window_s = given["layout"], given["reference"], given["delay_window_s"]
    if layout is None:
        raise RequestError("layout", "layout is required, but neither the frame nor its defaults give one.")
    antennas, count = frame.pilots.shape
    _check_shape(frame.pilots, layout, reference)
    limits.check("max_antennas", antennas, "pilots", "antennas (pilots is [antennas][pilots]: is it transposed?)")
    geometry = geometry_of(layout, count, window_s, limits)
    output = given["output"] or _DEFAULT_OUTPUT
    subcarriers = output_subcarriers(output, layout, geometry, antennas, limits)

    grid = geometry.grid
    delay_values = antennas * max(grid.cells // 2, int(grid.range_s / grid.resolution_s) // 4)
    limits.check("max_output_values", delay_values, "delay_window_s", "values over delay (antennas x samples)")

    reduction = reduce_frame(layout, geometry, frame.pilots, reference, window_s is not None)
    if antennas > count and layout.pilot_count is None and reference is None:
        message = f"pilots was read as {antennas} antennas of {count}. If that is not meant, transpose it."
        reduction.notices.append(Notice("maybe_transposed", message))
    given_noise = _per_antenna(given["noise_variance"], antennas)
    observation = Observation(
        grid=reduction.grid,
        samples=reduction.samples,
        output_subcarriers=subcarriers,
        noise_variance=None if given_noise is None else _normalised(given_noise, reduction),
        num_paths=_checked_order(given["num_paths"], reduction.grid.pilots, limits),
        most_paths=min(reduction.grid.pilots // 2, limits.max_paths, max(_MOST_PATH_CELLS // grid.cells, 1)),
    )
    work_s = cost.transform_s(reduction.grid, antennas) + _SECONDS_PER_OUTPUT_VALUE * antennas * len(subcarriers)
    work_s += estimator.work_s(observation, options)
    setup_s = estimator.setup_s(observation, options)
    limits.check("max_work_s", work_s + setup_s, None, "seconds of work, by estimate")
    indices, is_single = layout.indices(subcarriers), output.precision == "single"
    if is_single and len(subcarriers) and not 1 / _WIDEST_SINGLE <= reduction.channel_scale <= _WIDEST_SINGLE:
        raise RequestError(
            "output.precision",
            f"The channel is of size {reduction.channel_scale:.0e}, which single precision cannot hold. Use 'double'.",
        )
    return Job(
        frame.id, name, estimator, options, observation, reduction, given_noise, indices, is_single, work_s, setup_s
    )


def _check_shape(pilots: Complexes, layout: Layout, reference: Complexes | None) -> None:
    antennas, count = pilots.shape
    expected = layout.pilot_count
    sent = None if reference is None else len(reference)
    if antennas != count and (antennas == (expected or sent) or (count == 1 and expected is None)):
        raise RequestError(
            "pilots",
            f"pilots is {antennas} x {count}, but should be [antennas][pilots], {count} x {antennas}: transpose it.",
        )
    if expected not in (None, count):
        raise RequestError("pilots", f"pilots has {count} on each antenna, but this layout has {expected}.")
    if sent not in (None, count):
        raise RequestError("reference", f"reference has {sent} symbols, but each antenna has {count} pilots.")


def output_subcarriers(output: Output, layout: Layout, geometry: Geometry, antennas: int, limits: Limits) -> Integers:
    """The signed subcarriers at which the response is wanted."""
    field, wanted = "output.subcarriers", output.subcarriers
    first, last = geometry.band
    count = last - first + 1 if wanted is None else wanted.count if isinstance(wanted, SubcarrierRange) else len(wanted)
    limits.check("max_output_values", antennas * count, field, "output values (antennas x output.subcarriers)")
    if wanted is None:
        return np.arange(first, last + 1)
    if isinstance(wanted, SubcarrierRange):
        if not wanted.step or abs(wanted.start + wanted.step * count) > 2 * LARGEST_INDEX:
            raise RequestError(f"{field}.step", f"{field}.step must not be 0, nor lead past ±{2 * LARGEST_INDEX}.")
        wanted = wanted.start + wanted.step * np.arange(count)
    return layout.signed(wanted, field)


def _per_antenna(noise_variance: Floats | None, antennas: int) -> Floats | None:
    if noise_variance is None or len(noise_variance) == antennas:
        return noise_variance
    if len(noise_variance) != 1:
        raise RequestError(
            "noise_variance",
            f"noise_variance has {len(noise_variance)} values but should have 1, or 1 each for {antennas} antennas.",
        )
    return noise_variance.repeat(antennas)


def _normalised(noise_variance: Floats, reduction: Reduction) -> Floats:
    with np.errstate(over="ignore"):
        return np.minimum(noise_variance[reduction.is_live] / reduction.received_scale**2, 1e30)


def _checked_order(num_paths: int | None, pilots: int, limits: Limits) -> int | None:
    if num_paths is not None:
        if num_paths > pilots // 2:
            raise RequestError(
                "num_paths", f"num_paths is {num_paths}, but {pilots} pilots can identify at most {pilots // 2} paths."
            )
        limits.check("max_paths", num_paths, "num_paths", "paths")
    return num_paths
