"""What a harness gets back, as JSON shows it. These models document the replies; arrays never pass through them."""

from typing import Any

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


class WarningEntry(ReplyModel):
    code: str
    message: str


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


class ErrorDetail(ReplyModel):
    code: str
    field: str | None
    message: str


class ErrorReply(ReplyModel):
    id: str | int | None
    error: ErrorDetail


class BatchReply(ReplyModel):
    results: list[EstimateReply | ErrorReply]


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
