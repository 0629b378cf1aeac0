"""What a harness sends."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator

from app.numerics.types import Integers
from app.phy.antenna_array import AntennaArray
from app.phy.constellations import Modulation
from app.phy.layouts.registry import AnyLayout
from app.phy.signals.registry import AnySignal
from app.wire.fields import (
    Calibration,
    Flag,
    Grid,
    Index,
    IntegerVector,
    Listed,
    Name,
    Named,
    Pilots,
    Reference,
    RequestId,
    Response,
    Sent,
    Variances,
    Whole,
    Window,
    integer_vector,
)
from app.wire.model import FieldError, WireModel


class SubcarrierRange(WireModel):
    start: Index
    step: Index = 1
    count: Annotated[int, Field(strict=True, ge=0, le=2**53), Whole]


def _output_subcarriers(value: object) -> "SubcarrierRange | Integers":
    if isinstance(value, dict) and "data" not in value and b"data" not in value:
        return SubcarrierRange.parse(value, "output.subcarriers")
    return integer_vector(value)


class SlotOutput(WireModel):
    precision: Annotated[Literal["double", "single"], Named] = "double"
    """Of `frequency_response`, and of `equalised`."""
    symbols: IntegerVector | None = None
    """Of a slot: those whose response is wanted, from 0; `[]` leaves it out. By default, all."""
    equalised: Flag = False
    """Of a slot: return the data with the channel taken out."""
    noise_covariance: Flag = False
    """Of a slot: return the covariance of the noise and interference on the data."""

    @classmethod
    def _is_left_out(cls, name: str, value: object) -> bool:
        return value is None if name in ("subcarriers", "symbols") else super()._is_left_out(name, value)


class Output(SlotOutput):
    """In defaults, frames and slots each take the fields that apply to them."""

    subcarriers: (
        Annotated[Any, PlainValidator(_output_subcarriers, json_schema_input_type=SubcarrierRange | IntegerVector)]
        | None
    ) = None
    """Of a frame: where the response is wanted; `[]` leaves it out. By default, the layout's whole band."""


def _of_a_frame(output: Output) -> Output:
    if strangers := sorted(output.model_fields_set & {"symbols", "equalised", "noise_covariance"}):
        raise FieldError(strangers[0], "applies only to a slot, which has a grid and a signal")
    return output


class _Settings(WireModel):
    """What frames of one symbol and slots have in common."""

    estimator: Name | None = None
    """A name from /estimators. By default `scs-fri`, and for a slot `auto`."""
    num_paths: Annotated[int, Field(strict=True, ge=0, le=2**53), Whole] | None = None
    """The model order, at most half the measured pilots; estimated by default."""
    noise_variance: Variances | None = None
    """E|noise|² of one pilot as sent: one number, or one per antenna; estimated by default."""
    delay_window_s: Window | None = None
    """[earliest, latest] arrival. By default [-R/8, 7R/8], with R = 1 / pilot gap, or the standard's own."""
    options: dict[str, Any] | None = None
    """The estimator's own; /estimators has their schemas."""
    calibration: Calibration | None = None
    """The radio's own response on each pilot, or each subcarrier of a grid: one row, or one for each antenna."""
    robust: Flag | None = None
    """Look for the faults of real radios, and mitigate them. True by default; false takes the pilots at face value."""
    first_arrival_range_db: Annotated[float, Field(strict=True, ge=0, le=300)] | None = None
    """How far below the strongest path a first arrival may be; 30 by default."""
    array: AntennaArray | None = None
    """Where the antennas stand. With it, each path has a direction too."""


class FrameSettings(_Settings):
    layout: AnyLayout | None = None
    reference: Reference | None = None
    """The transmitted pilot symbols, [pilots]; ones by default."""
    output: Annotated[Output, AfterValidator(_of_a_frame)] | None = None


class SlotSettings(_Settings):
    signal: AnySignal | None = None
    """Which reference signal the grid holds; /signals lists them."""
    transmitters: IntegerVector | None = None
    """For each port, the number of its transmitter; all 0 by default. Its ports share delays, offset and Doppler."""
    modulation: Annotated[Modulation, Named] | None = None
    """Of the data, for `evm_db`."""
    data_aided: Flag | None = None
    """Decide the data softly by `modulation`, and estimate again with it. False by default."""
    output: SlotOutput | None = None


class Defaults(FrameSettings, SlotSettings):
    """The fields that a batch or a stream can set for all its frames and slots."""

    output: Output | None = None


class Frame(FrameSettings):
    """One frame of a batch or a stream, whose defaults may supply the layout."""

    id: RequestId | None = None
    """Echoed in the reply and in errors."""
    pilots: Pilots
    """The received coefficients, [antennas][pilots]."""


class EstimateRequest(Frame):
    """One frame."""

    layout: AnyLayout


class Slot(SlotSettings):
    """One slot of a batch or a stream, whose defaults may supply the signal."""

    id: RequestId | None = None
    """Echoed in the reply and in errors."""
    grid: Grid
    """What was received, [antennas][symbols][subcarriers], by rising frequency."""
    data: Sent | None = None
    """What was sent, [ports][symbols][subcarriers]; null where it is not known. It serves as pilots."""
    candidate: Response | None = None
    """Another estimator's response for this slot, shaped as `frequency_response`, to be scored."""


class SlotRequest(Slot):
    """One slot."""

    signal: AnySignal


class BatchRequest(WireModel):
    defaults: Defaults = Defaults()
    requests: Annotated[
        list[Annotated[Any, PlainValidator(lambda frame: frame, json_schema_input_type=Frame | Slot | Any)]], Listed
    ]
    """Frames and slots. One that is wrong gets an error in its place."""

    @classmethod
    def _is_left_out(cls, name: str, value: object) -> bool:
        return value is None if name == "requests" else super()._is_left_out(name, value)


class StreamDefaults(Defaults):
    track: Flag = False
    """Carry what is learnt of the delays from frame to frame."""


class Configure(WireModel):
    configure: StreamDefaults = StreamDefaults()
