"""From a request with pilots to a job: everything is checked, and nothing costly is done yet."""

from typing import Any, NamedTuple

import numpy as np

from app.errors import RequestError
from app.estimators.observation import Observation
from app.estimators.registry import Registry, is_plug_in
from app.models.request import Defaults, Frame, Output, SubcarrierRange
from app.notices import Notice
from app.numerics import cost
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Complexes, Floats, Integers
from app.phy.layouts.base import Layout
from app.phy.layouts.calibration import Calibration, calibration_of
from app.phy.layouts.geometry import Geometry, geometry_of
from app.phy.layouts.reduction import reduce_frame
from app.phy.reduction import Reduction
from app.pipeline.checks import (
    check_calibration_width,
    check_order,
    check_precision,
    choose_estimator,
    per_antenna,
    receiver_for,
)
from app.pipeline.defaults import with_defaults
from app.receiver.direct import observation_of
from app.receiver.settings import Receiver
from app.settings import Limits
from app.wire.fields import LARGEST_INDEX

_DEFAULT_OUTPUT = Output()
_TINY_PILOTS = 128
_MOST_KEPT_VALUES = 1 << 13


class Recipe(NamedTuple):
    """What follows from a frame's settings and shape, whatever its pilots hold. Like frames share one."""

    shape: tuple[int, ...]  # Of the pilots, as they were sent.
    estimator_name: str
    receiver: Receiver
    layout: Layout
    geometry: Geometry
    reference: Complexes | None
    calibration: Calibration | None
    noise_variance: Floats | None  # [antennas], as the request gave it.
    output_indices: Integers  # The receiver's subcarriers, as the user numbers them.
    is_single_precision: bool
    work_bytes: int
    is_small: bool  # Whether it may be kept for later frames. A large frame would gain nothing by that.

    @property
    def output_values(self) -> int:
        return self.shape[0] * len(self.output_indices)


class Job(NamedTuple):
    id: str | int | None
    recipe: Recipe
    reduction: Reduction
    observation: Observation  # What the estimator sees first.
    work_s: float
    setup_s: float  # More work, which frames with the same grid and options share.

    @property
    def held_bytes(self) -> int:
        """As if it shared nothing with other jobs."""
        observation = self.observation
        return (
            3 * observation.samples.nbytes + 100 * observation.grid.fft_size + 2 * observation.output_subcarriers.nbytes
        )

    @property
    def is_tiny(self) -> bool:
        """Mostly Python, and with too few pilots for a search to grow long."""
        is_short = self.work_s + self.setup_s < cost.TINY_S and self.observation.grid.pilots <= _TINY_PILOTS
        return is_short and self.recipe.layout.is_on_subcarriers


def recipe_for(frame: Frame, defaults: Defaults, registry: Registry, limits: Limits) -> Recipe:
    """Check a frame's settings, with the defaults for those that it leaves out. Raises RequestError."""
    given = with_defaults(vars(frame), vars(defaults))
    name, estimator, options = choose_estimator(registry, given)
    layout, reference, window_s = given.get("layout"), given.get("reference"), given.get("delay_window_s")
    if layout is None:
        raise RequestError("layout", "layout is required, but neither the frame nor its defaults give one.")
    pilots, calibration = frame.pilots, given.get("calibration")
    if (places := layout.pilots_among(pilots)) is not None:
        pilots, reference, calibration = (
            _at(places, each, pilots.shape[1]) for each in (pilots, reference, calibration)
        )
    antennas, count = pilots.shape
    _check_shape(pilots, layout, reference)
    check_calibration_width(calibration, count, "pilots")
    limits.check("max_antennas", antennas, "pilots", "antennas (pilots is [antennas][pilots]: is it transposed?)")
    geometry = geometry_of(layout, count, window_s, limits)
    output = given.get("output", _DEFAULT_OUTPUT)
    subcarriers = output_subcarriers(output, layout, geometry, antennas, limits)

    grid, is_single_precision = geometry.grid, output.precision == "single"
    delay_values = antennas * max(grid.cells // 2, int(grid.range_s / grid.resolution_s) // 4)
    limits.check("max_output_values", delay_values, "delay_window_s", "values over delay (antennas x samples)")
    receiver = receiver_for(
        given,
        estimator,
        options,
        limits,
        antennas=antennas,
        pilot_values=cost.frame_values(grid, antennas),
        subcarriers=subcarriers,
        times_s=geometry.pattern.times_s,
        window_s=window_s,
    )
    if is_single_precision and not is_plug_in(estimator):
        receiver = receiver._replace(response_dtype=np.complex64)
    is_copied = layout.is_transformed or reference is not None or geometry.order is not None or calibration is not None
    copies = 1 + is_copied + layout.is_transformed + (0 if calibration is None else 5 * len(calibration) // antennas)
    work_bytes, beam_values = cost.frame_bytes(grid, antennas, len(subcarriers), copies, receiver.may_mitigate), 0
    if receiver.beams is not None:
        beam_values = receiver.beams.vectors.size
        work_bytes += cost.beams_bytes(beam_values)
    claim_memory(work_bytes, antennas * len(subcarriers))
    return Recipe(
        shape=frame.pilots.shape,
        estimator_name=name,
        receiver=receiver,
        layout=layout,
        geometry=geometry,
        reference=reference,
        noise_variance=per_antenna(given.get("noise_variance"), antennas),
        calibration=None if calibration is None else calibration_of(calibration, antennas, layout, geometry),
        output_indices=layout.indices(subcarriers),
        is_single_precision=is_single_precision,
        work_bytes=work_bytes,
        is_small=len(subcarriers) + grid.fft_size + beam_values // 16 <= _MOST_KEPT_VALUES,
    )


def _at(places: Integers | None, values: Any, coefficients: int) -> Any:
    """Values that come for every coefficient, or already for the pilots alone."""
    return values if values is None or values.shape[-1] != coefficients else values.take(places, axis=-1)


def job_for(frame_id: str | int | None, pilots: Complexes, recipe: Recipe, limits: Limits) -> Job:
    """Check a frame's pilots and its cost. Raises RequestError."""
    antennas, count = recipe.shape
    layout, receiver, declared = recipe.layout, recipe.receiver, len(recipe.geometry.pattern.subcarriers)
    if count > declared:
        pilots = _at(layout.pilots_among(pilots), pilots, count)
    reduction = reduce_frame(
        layout, recipe.geometry, pilots, recipe.reference, recipe.calibration, recipe.noise_variance
    )
    observation = observation_of(reduction.pilots, receiver)
    grid, outputs = observation.grid, len(receiver.subcarriers)
    gaps_bytes = observation.samples.nbytes if grid.pilots < declared else 0
    claim_memory(recipe.work_bytes + gaps_bytes, antennas * outputs + outputs // 2)
    if antennas > count and layout.pilot_count is None and recipe.reference is None:
        message = f"pilots was read as {antennas} antennas of {count}. If that is not meant, transpose it."
        reduction.notices.append(Notice("maybe_transposed", message))
    check_order(receiver.num_paths, grid.pilots, limits)
    work_s = cost.frame_s(grid, antennas, outputs) + receiver.estimator.work_s(observation, receiver.options)
    setup_s = receiver.estimator.setup_s(observation, receiver.options)
    limits.check("max_work_s", work_s + setup_s, None, "seconds of work, by estimate")
    check_precision(recipe.is_single_precision and outputs > 0, reduction.channel_scale)
    return Job(frame_id, recipe, reduction, observation, work_s, setup_s)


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
    if wanted is None:
        wanted = geometry.allocated
    count = last - first + 1 if wanted is None else wanted.count if isinstance(wanted, SubcarrierRange) else len(wanted)
    limits.check("max_output_values", antennas * count, field, "output values (antennas x output.subcarriers)")
    claim_memory(32 * count, antennas * count)
    if wanted is None:
        return np.arange(first, last + 1)
    if isinstance(wanted, SubcarrierRange):
        if not wanted.step or abs(wanted.start + wanted.step * count) > 2 * LARGEST_INDEX:
            raise RequestError(f"{field}.step", f"{field}.step must not be 0, nor lead past ±{2 * LARGEST_INDEX}.")
        wanted = wanted.start + wanted.step * np.arange(count)
    return layout.signed(wanted, field)
