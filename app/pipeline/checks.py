"""The checks of the settings that frames and slots share."""

from collections.abc import Mapping
from typing import Any

from app.errors import RequestError
from app.estimators.observation import FIRST_ARRIVAL_RANGE_DB
from app.estimators.protocol import Estimator, Options
from app.estimators.registry import DEFAULT, Registry
from app.numerics.types import Complexes, Floats, Integers
from app.pipeline.defaults import estimator_name
from app.receiver.settings import Receiver
from app.settings import Limits
from app.signal_model.pilots import Window

_MITIGATED_SHARE = 6  # Mitigation takes thirty copies of the pilots, which may so be a sixth of the most output values.
_WIDEST_SINGLE = 1e30  # Leaves room for peaks and fades before float32 turns them to infinity or zero.


def choose_estimator(
    registry: Registry, fields: Mapping[str, Any], usual: str = DEFAULT
) -> tuple[str, Estimator[Any], Options]:
    """The estimator's name, itself and its checked options."""
    name = estimator_name(fields, usual)
    return name, registry[name], registry.options_of(name, fields.get("options"))


def receiver_for(
    given: Mapping[str, Any],
    estimator: Estimator[Any],
    options: Options,
    limits: Limits,
    *,
    antennas: int,
    pilot_values: int,
    subcarriers: Integers,
    times_s: Floats,
    window_s: Window | None,
) -> Receiver:
    """For so many values on the pilots of all antennas, and a channel that is wanted at these places."""
    is_robust = given.get("robust", True) and options.allows_mending
    return Receiver(
        estimator=estimator,
        options=options,
        subcarriers=subcarriers,
        times_s=times_s,
        window_s=window_s,
        num_paths=given.get("num_paths"),
        max_paths=limits.max_paths,
        first_arrival_range_db=given.get("first_arrival_range_db", FIRST_ARRIVAL_RANGE_DB),
        beams=given["array"].beams(antennas, limits) if "array" in given else None,
        is_robust=is_robust,
        may_mitigate=is_robust and _MITIGATED_SHARE * pilot_values <= limits.max_output_values,
    )


def check_calibration_width(calibration: Complexes | None, count: int, noun: str) -> None:
    if calibration is not None and calibration.shape[1] != count:
        rows, columns = calibration.shape
        hint = f" It should be [antennas][{noun}]: transpose it." if rows == count else ""
        raise RequestError("calibration", f"calibration is {rows} x {columns}, but there are {count} {noun}.{hint}")


def check_precision(is_single: bool, scale: float) -> None:
    if is_single and not 1 / _WIDEST_SINGLE <= scale <= _WIDEST_SINGLE:
        message = f"The channel is of size {scale:.0e}, which single precision cannot hold. Use 'double'."
        raise RequestError("output.precision", message)


def check_order(num_paths: int | None, pilots: int, limits: Limits) -> None:
    if num_paths is None:
        return
    if num_paths > pilots // 2:
        message = f"num_paths is {num_paths}, but {pilots} pilots can identify at most {pilots // 2} paths."
        raise RequestError("num_paths", message)
    limits.check("max_paths", num_paths, "num_paths", "paths")


def per_antenna(noise_variance: Floats | None, antennas: int) -> Floats | None:
    if noise_variance is None or len(noise_variance) == antennas:
        return noise_variance
    if len(noise_variance) != 1:
        raise RequestError(
            "noise_variance",
            f"noise_variance has {len(noise_variance)} values but should have 1, or 1 each for {antennas} antennas.",
        )
    return noise_variance.repeat(antennas)
