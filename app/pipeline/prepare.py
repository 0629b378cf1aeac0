"""From a request to a job: everything is checked, and nothing costly is done yet."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from app.errors import RequestError
from app.estimators.observation import FIRST_ARRIVAL_RANGE_DB, Observation
from app.estimators.protocol import Estimator, Options
from app.estimators.registry import DEFAULT, Registry, is_plug_in
from app.models.request import Defaults, Frame, Output, SubcarrierRange
from app.notices import Notice
from app.numerics import cost
from app.numerics.angles.aperture import Beams
from app.numerics.angles.looks import Looks
from app.numerics.delay.grid import DelayGrid
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Complexes, Floats, Integers
from app.phy.layouts.base import Layout
from app.phy.layouts.calibration import Calibration, calibration_of
from app.phy.layouts.geometry import Geometry, geometry_of
from app.phy.layouts.reduction import Reduction, reduce_frame
from app.pipeline.defaults import estimator_name, with_defaults
from app.settings import Limits
from app.wire.fields import LARGEST_INDEX

_DEFAULT_OUTPUT = Output()
_TINY_PILOTS = 128
_MOST_KEPT_VALUES = 1 << 13
_MENDED_SHARE = 6  # Mending takes thirty copies of a frame, which may so have a sixth of the most output values.
_WIDEST_SINGLE = 1e30  # Leaves room for peaks and fades before float32 turns them to infinity or zero.


class Recipe(NamedTuple):
    """What follows from a frame's settings and shape, whatever its pilots hold. Like frames share one."""

    shape: tuple[int, ...]  # Of the pilots, as they were sent.
    estimator_name: str
    estimator: Estimator[Any]
    options: Options
    layout: Layout
    geometry: Geometry
    reference: Complexes | None
    is_window_given: bool
    noise_variance: Floats | None  # [antennas], as the request gave it.
    num_paths: int | None
    output_subcarriers: Integers  # Signed.
    output_indices: Integers  # The same, as the user numbers them.
    is_single_precision: bool
    calibration: Calibration | None
    is_robust: bool
    first_arrival_range_db: float
    beams: Beams | None
    may_mitigate: bool  # Whether it is small enough for that.
    work_bytes: int

    @property
    def output_values(self) -> int:
        return self.shape[0] * len(self.output_indices)

    @property
    def is_small(self) -> bool:
        """Whether it may be kept for later frames. A large frame would gain nothing by that."""
        directions = 0 if self.beams is None else self.beams.vectors.size // 16
        return len(self.output_indices) + self.geometry.grid.fft_size + directions <= _MOST_KEPT_VALUES


class Job(NamedTuple):
    id: str | int | None
    recipe: Recipe
    observation: Observation
    reduction: Reduction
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


def choose_estimator(
    registry: Registry, fields: Mapping[str, Any], usual: str = DEFAULT
) -> tuple[str, Estimator[Any], Options]:
    """The estimator's name, itself and its checked options."""
    name, options = estimator_name(fields, usual), fields.get("options")
    estimator = registry[name]
    return name, estimator, registry.options_of(name, options)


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
    _check_shape(pilots, layout, reference, calibration)
    limits.check("max_antennas", antennas, "pilots", "antennas (pilots is [antennas][pilots]: is it transposed?)")
    geometry = geometry_of(layout, count, window_s, limits)
    output = given.get("output", _DEFAULT_OUTPUT)
    subcarriers = output_subcarriers(output, layout, geometry, antennas, limits)

    grid = geometry.grid
    delay_values = antennas * max(grid.cells // 2, int(grid.range_s / grid.resolution_s) // 4)
    limits.check("max_output_values", delay_values, "delay_window_s", "values over delay (antennas x samples)")
    is_robust = given.get("robust", True) and options.allows_mending
    may_mitigate = is_robust and is_mendable(cost.frame_values(grid, antennas), limits)
    is_copied = layout.is_transformed or reference is not None or geometry.order is not None or calibration is not None
    copies = 1 + is_copied + layout.is_transformed + (0 if calibration is None else 5 * len(calibration) // antennas)
    work_bytes = cost.frame_bytes(grid, antennas, len(subcarriers), copies, may_mitigate)
    beams = given["array"].beams(antennas, limits) if "array" in given else None
    work_bytes += 0 if beams is None else cost.beams_bytes(beams.vectors.size)
    claim_memory(work_bytes, antennas * len(subcarriers))
    return Recipe(
        shape=frame.pilots.shape,
        estimator_name=name,
        estimator=estimator,
        options=options,
        layout=layout,
        geometry=geometry,
        reference=reference,
        is_window_given=window_s is not None,
        noise_variance=per_antenna(given.get("noise_variance"), antennas),
        num_paths=given.get("num_paths"),
        output_subcarriers=subcarriers,
        output_indices=layout.indices(subcarriers),
        is_single_precision=output.precision == "single",
        calibration=None if calibration is None else calibration_of(calibration, antennas, layout, geometry),
        is_robust=is_robust,
        first_arrival_range_db=given.get("first_arrival_range_db", FIRST_ARRIVAL_RANGE_DB),
        beams=beams,
        may_mitigate=may_mitigate,
        work_bytes=work_bytes,
    )


def is_mendable(values: int, limits: Limits) -> bool:
    return _MENDED_SHARE * values <= limits.max_output_values


def _at(places: Integers | None, values: Any, coefficients: int) -> Any:
    """Values that come for every coefficient, or already for the pilots alone."""
    return values if values is None or values.shape[-1] != coefficients else values.take(places, axis=-1)


def job_for(frame_id: str | int | None, pilots: Complexes, recipe: Recipe, limits: Limits) -> Job:
    """Check a frame's pilots and its cost. Raises RequestError."""
    (antennas, count), layout, subcarriers = recipe.shape, recipe.layout, recipe.output_subcarriers
    if count > recipe.geometry.grid.pilots:
        pilots = _at(layout.pilots_among(pilots), pilots, count)
    reduction = reduce_frame(
        layout, recipe.geometry, pilots, recipe.reference, recipe.is_window_given, recipe.calibration
    )
    gaps_bytes = reduction.samples.nbytes * (reduction.grid.pilots < recipe.geometry.grid.pilots)
    claim_memory(recipe.work_bytes + gaps_bytes, recipe.output_values + len(subcarriers) // 2)
    if antennas > count and layout.pilot_count is None and recipe.reference is None:
        message = f"pilots was read as {antennas} antennas of {count}. If that is not meant, transpose it."
        reduction.notices.append(Notice("maybe_transposed", message))
    grid, scales = reduction.grid, reduction.antenna_scales
    gains = None if scales is None else 1 / scales
    looks = None if recipe.beams is None else Looks.of(recipe.beams, reduction.is_live, gains)
    observation = Observation(
        grid=grid,
        samples=reduction.samples,
        output_subcarriers=subcarriers,
        noise_variance=None if recipe.noise_variance is None else _normalised(recipe.noise_variance, reduction),
        num_paths=checked_order(recipe.num_paths, grid.pilots, limits),
        most_paths=most_paths(grid, limits),
        first_arrival_range_db=recipe.first_arrival_range_db,
        looks=looks,
        response_dtype=np.complex64
        if recipe.is_single_precision and not is_plug_in(recipe.estimator)
        else np.complex128,
    )
    work_s = cost.frame_s(grid, antennas, len(subcarriers)) + recipe.estimator.work_s(observation, recipe.options)
    setup_s = recipe.estimator.setup_s(observation, recipe.options)
    limits.check("max_work_s", work_s + setup_s, None, "seconds of work, by estimate")
    check_precision(recipe.is_single_precision and len(subcarriers) > 0, reduction.channel_scale)
    return Job(frame_id, recipe, observation, reduction, work_s, setup_s)


def most_paths(grid: DelayGrid, limits: Limits) -> int:
    return min(grid.pilots // 2, limits.max_paths, cost.MOST_PATH_CELLS // grid.cells or 1)


def check_precision(is_single: bool, scale: float) -> None:
    if is_single and not 1 / _WIDEST_SINGLE <= scale <= _WIDEST_SINGLE:
        message = f"The channel is of size {scale:.0e}, which single precision cannot hold. Use 'double'."
        raise RequestError("output.precision", message)


def _check_shape(pilots: Complexes, layout: Layout, reference: Complexes | None, calibration: Complexes | None) -> None:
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
    if calibration is not None and calibration.shape[1] != count:
        rows, columns = calibration.shape
        hint = " It should be [antennas][pilots]: transpose it." * (rows == count)
        raise RequestError("calibration", f"calibration is {rows} x {columns}, but there are {count} pilots.{hint}")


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


def per_antenna(noise_variance: Floats | None, antennas: int) -> Floats | None:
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


def checked_order(num_paths: int | None, pilots: int, limits: Limits) -> int | None:
    if num_paths is not None:
        if num_paths > pilots // 2:
            raise RequestError(
                "num_paths", f"num_paths is {num_paths}, but {pilots} pilots can identify at most {pilots // 2} paths."
            )
        limits.check("max_paths", num_paths, "num_paths", "paths")
    return num_paths
