"""What a harness gets back, as JSON shows it. These models document the replies; arrays never pass through them."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

Row = list[float | None]


class ReplyModel(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class ComplexMatrix(ReplyModel):
    re: list[Row]
    im: list[Row]


class CramerRao(ReplyModel):
    """Square roots of the Cramér-Rao bounds, [antennas][paths], at the estimate."""

    toa_std_s: list[Row]
    amplitude_std: list[Row]
    azimuth_std_rad: list[Row] | None = None
    """Null without `array`."""
    elevation_std_rad: list[Row] | None = None


class WarningEntry(ReplyModel):
    code: str
    message: str
    level: Literal["warning", "note"] = "warning"
    """A warning: the answer may be wrong, or the radio or the request has a fault. A note: a fact about a sound one."""


class EstimateReply(ReplyModel):
    """In msgpack each numeric array is `{dtype, shape, data}`, with NaN for null."""

    id: str | int | None
    estimator: str
    num_paths: list[int]
    """[antennas]"""
    toa_s: list[Row]
    """[antennas][paths], by rising delay, padded with null."""
    amplitudes: ComplexMatrix
    """[antennas][paths], at subcarrier 0."""
    azimuth_rad: list[Row] | None
    """[antennas][paths], from x towards y; null without `array`."""
    elevation_rad: list[Row] | None
    """[antennas][paths], towards z; null unless the array has height."""
    crb: CramerRao
    subcarriers: list[int]
    frequency_response: ComplexMatrix
    """[antennas][subcarriers]"""
    error_variance: Row
    """[antennas] expected mean squared error of `frequency_response`."""
    noise_variance: Row
    """[antennas], given or estimated, of one pilot as sent."""
    snr_db: Row
    """[antennas], per pilot."""
    first_arrival_s: Row
    """[antennas], which a filter's ripple and bumps in the noise are not."""
    first_arrival_std_s: Row
    """[antennas]"""
    mean_delay_s: Row
    """[antennas], weighted by power."""
    rms_delay_spread_s: Row
    """[antennas]"""
    diffuse_fraction: Row
    """[antennas] share of the power that the paths do not explain; null unless the estimator models it."""
    delay_window_s: tuple[float, float]
    """The window that was used."""
    delay_resolution_s: float
    """1 / bandwidth of the measured pilots."""
    outlier_subcarriers: list[int]
    """Where pilots were set aside, on any antenna."""
    warnings: list[WarningEntry]
    compute_s: float


class ComplexCube(ReplyModel):
    re: list[list[Row]]
    im: list[list[Row]]


class ComplexCubes(ReplyModel):
    re: list[list[list[Row]]]
    im: list[list[list[Row]]]


class SlotCramerRao(ReplyModel):
    """Square roots of the Cramér-Rao bounds, at the estimate."""

    toa_std_s: list[Row]
    """[ports][paths]"""
    amplitude_std: list[list[Row]]
    """[antennas][ports][paths]"""
    azimuth_std_rad: list[Row] | None
    """[ports][paths]; null without `array`."""
    elevation_std_rad: list[Row] | None


class SlotReply(ReplyModel):
    """Ports are in the order of the signal's. What a slot cannot show is null."""

    id: str | int | None
    estimator: str
    symbols: list[int]
    """Those of `frequency_response` and `error_variance`."""
    frequency_response: ComplexCubes
    """[antennas][ports][symbols][subcarriers], as the data saw it; null outside the allocation."""
    error_variance: list[list[Row]]
    """[antennas][ports][symbols] expected mean squared error of `frequency_response`."""
    num_paths: list[int]
    """[ports]"""
    toa_s: list[Row]
    """[ports][paths], by rising delay, padded with null."""
    amplitudes: ComplexCube
    """[antennas][ports][paths], at subcarrier 0 on the port's first pilot symbol."""
    azimuth_rad: list[Row] | None
    """[ports][paths], from x towards y; null without `array`."""
    elevation_rad: list[Row] | None
    """[ports][paths], towards z; null unless the array has height."""
    crb: SlotCramerRao
    first_arrival_s: Row
    """[ports] the timing advance."""
    first_arrival_std_s: Row
    mean_delay_s: Row
    rms_delay_spread_s: Row
    frequency_offset_hz: Row
    """[ports]: the channel turns as exp(+2jπ f t)."""
    frequency_offset_std_hz: Row
    frequency_offset_range_hz: Row
    """[ports]: an offset that is larger either way passes for a smaller one."""
    max_doppler_hz: Row
    """[ports], of the Jakes spectrum that fits best."""
    max_doppler_std_hz: Row
    clock_offset_ppm: Row
    """[ports] how fast all delays grow with time, as they do when the sample clocks differ."""
    clock_offset_std_ppm: Row
    diffuse_fraction: Row
    """[ports] share of the power that the paths do not explain; null unless the estimator models it."""
    noise_variance: Row
    """[antennas], of one element."""
    snr_db: list[Row]
    """[antennas][ports], for data of unit power."""
    equalised: ComplexCube | None
    """[ports][symbols][subcarriers] unbiased MMSE, null where there is no data; with `output.equalised`."""
    evm_db: Row | None
    """[ports] error power against `data`, or against the nearest points of `modulation`."""
    equalised_variance: list[list[Row]] | None
    """[ports][symbols][subcarriers] the expected error power of `equalised`; with `output.equalised`."""
    sinr_db: list[Row] | None
    """[ports][blocks] after the equaliser; whenever the data is equalised."""
    noise_covariance: ComplexCube | None
    """[blocks][antennas][antennas] of the noise and interference on the data; with `output.noise_covariance`."""
    common_phase_rad: list[Row]
    """[ports][symbols] the phase that a symbol's subcarriers share, beyond the offset; null if nothing shows it."""
    candidate_nmse_db: Row | None
    """[ports] the squared error of `candidate` against the true channel, over that channel's power."""
    candidate_nmse_std_db: Row | None
    candidate_loss_db: Row | None
    """[ports] the SINR that `candidate` costs, against our own estimate."""
    delay_window_s: tuple[float | None, float | None]
    """It holds the windows of all ports."""
    delay_resolution_s: float | None
    outlier_subcarriers: list[int]
    """Where pilots were set aside, on any antenna."""
    warnings: list[WarningEntry]
    compute_s: float


class ErrorDetail(ReplyModel):
    code: str
    field: str | None
    message: str


class ErrorReply(ReplyModel):
    id: str | int | None
    error: ErrorDetail


class BatchReply(ReplyModel):
    results: list[EstimateReply | SlotReply | ErrorReply]


class EstimatorEntry(ReplyModel):
    name: str
    description: str
    options: dict[str, Any]
    """JSON Schema."""


class EstimatorList(ReplyModel):
    estimators: list[EstimatorEntry]


class Health(ReplyModel):
    status: str
    version: str
