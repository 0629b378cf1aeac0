"""`chanest estimate`."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import layout_flags as flags
from app.cli.failure import fail, failures_reported
from app.errors import RequestError
from app.files.text import printable

if TYPE_CHECKING:
    from app.files.slot_arrays import SlotArrays
    from app.settings import Limits

# Unless the user sets them: the service's own are meant for a machine that many share. A sweep may have 200001 points.
_OWN_LIMITS: dict[str, Any] = {"max_batch_frames": 1 << 16, "max_pilots": 1 << 18}
_FLAG_OF_FIELD = {"layout.subcarrier_spacing_hz": "--spacing-hz", "layout.start": "--start"}
_FLAG_OF_FIELD |= {"delay_window_s": "--window-s", "layout.type": "--layout or --signal"}
_SAMPLES = "Time samples"
_SIGNALS = "nr-pusch, nr-pdsch, nr-srs, nr-csi-rs, nr-prs, lte-crs, lte-pusch, lte-srs or custom"


def _option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def estimate(
    file: Annotated[
        Path,
        typer.Argument(help="CSV, Excel, Touchstone, NumPy, MATLAB, a Wi-Fi capture, time samples, JSON or msgpack."),
    ],
    variable: Annotated[
        str | None, _option("File", "The pilots' array, columns or sheet, or a parameter such as S11.", metavar="NAME")
    ] = None,
    axes: Annotated[str | None, _option("File", "Such as frames,antennas,pilots.", metavar="NAMES")] = None,
    frame: Annotated[int | None, _option("File", "Only this frame or slot, counted from 0.", min=0)] = None,
    layout: flags.LayoutName = None,
    param: flags.Params = None,
    spacing_hz: flags.SpacingHz = None,
    start: flags.Start = None,
    step: flags.Step = None,
    count: flags.PilotCount = None,
    estimator: Annotated[
        str | None, _option("Estimate", "scs-fri by default, and auto for slots.", metavar="NAME")
    ] = None,
    num_paths: Annotated[int | None, _option("Estimate", "Estimated by default.")] = None,
    window_s: Annotated[
        tuple[float, float] | None, _option("Estimate", "The earliest and the latest delay.", metavar="A B")
    ] = None,
    noise_variance: Annotated[float | None, _option("Estimate", "Of one pilot; estimated by default.")] = None,
    url: Annotated[str | None, _option("Estimate", "A service to ask. CHANEST_API_KEY holds its key.")] = None,
    as_json: Annotated[bool, _option("Output", "Print the reply instead of tables.", "--json")] = False,
    out: Annotated[Path | None, _option("Output", "Save as .npz, .mat or .csv.")] = None,
    plot: Annotated[Path | None, _option("Output", "Draw the first frame or slot, as .png or .svg.")] = None,
    calibration: Annotated[
        Path | None, _option("Estimate", "A capture made through a cable, to divide out.", metavar="FILE")
    ] = None,
    robust: Annotated[
        bool | None, _option("Estimate", "Look for a radio's faults and mitigate them, as by default.")
    ] = None,
    frames: Annotated[tuple[int, int] | None, _option("File", "Only these, with both ends.", metavar="A B")] = None,
    parts: Annotated[
        str | None, _option("File", "Of a pair of columns: re,im db,deg db,rad mag,deg or mag,rad.", metavar="UNITS")
    ] = None,
    frequency_unit: Annotated[str | None, _option("File", "Hz, kHz, MHz or GHz.", metavar="UNIT")] = None,
    chip: Annotated[str | None, _option("File", "nexmon's: 4339, 43455c0, 4358 or 4366c0.", metavar="NAME")] = None,
    signal: Annotated[str | None, _option("Slots", f"{_SIGNALS}; see --param.", metavar="NAME")] = None,
    modulation: Annotated[
        str | None, _option("Slots", "Of the data, for the EVM: qpsk to 256qam.", metavar="NAME")
    ] = None,
    array: Annotated[
        Path | None, _option("Estimate", "JSON of the antennas' positions, for directions.", metavar="FILE")
    ] = None,
    resource_blocks: Annotated[int | None, _option(_SAMPLES, "The carrier's width. Required.", min=1, max=275)] = None,
    sample_rate_hz: Annotated[float | None, _option(_SAMPLES, "For any file but SigMF.")] = None,
    sample_format: Annotated[str | None, _option(_SAMPLES, "Such as cf32_le, ci16_le or cu8.", metavar="NAME")] = None,
    antennas: Annotated[int | None, _option(_SAMPLES, "Interleaved sample by sample; 1 by default.", min=1)] = None,
    carrier_hz: Annotated[float | None, _option(_SAMPLES, "The carrier's centre, for NR.", min=0, max=1e12)] = None,
    max_offset_hz: Annotated[float | None, _option(_SAMPLES, "To search; 50000 by default.", min=0, max=1e6)] = None,
    requests: Annotated[
        Path | None, _option("Output", "Save what was estimated as JSON, for the web page or the API.", metavar="FILE")
    ] = None,
    data: Annotated[Path | None, _option("Slots", "What was sent, to serve as pilots.", metavar="FILE")] = None,
    data_aided: Annotated[
        bool | None, _option("Slots", "Decide the data by --modulation, and estimate again with it.")
    ] = None,
    candidate: Annotated[
        Path | None, _option("Slots", "Another estimator's response, to be scored.", metavar="FILE")
    ] = None,
    equalised: Annotated[
        bool, _option("Slots", "Add the equalised data and its variance to the reply.", "--equalised")
    ] = False,
    noise_covariance: Annotated[
        bool, _option("Slots", "Add the covariance of noise and interference to the reply.", "--noise-covariance")
    ] = False,
) -> None:
    """Estimate the channel of each frame or slot in a file."""
    from app.cli.notices import print_notices
    from app.cli.outputs import Outputs
    from app.cli.running import run_all
    from app.cli.sources import Options, file_source, recording_source
    from app.cli.tables import print_replies
    from app.files.hints import Hints
    from app.files.recordings.opening import Sampling, is_recording

    with failures_reported():
        try:
            limits = _limits()
            extras = flags.given(equalised=equalised or None, noise_covariance=noise_covariance or None)
            outputs = Outputs(out, plot, requests, as_json, tuple(extras))
            outputs.check([each for each in (file, calibration, array, data, candidate) if each])
            places = _places(signal, layout, param, spacing_hz, start, step, count)
            hints = Hints(variable, axes, parts, frequency_unit, chip, **places)
            fields = flags.given(
                estimator=estimator,
                num_paths=num_paths,
                delay_window_s=window_s and list(window_s),
                noise_variance=noise_variance,
                robust=robust,
                modulation=modulation,
                data_aided=data_aided,
                array=array and _array(array, limits),
            )
            slot_arrays = _slot_arrays(flags.given(data=data, candidate=candidate), limits)
            options = Options(fields, _chosen(frame, frames), calibration, outputs, slot_arrays)
            if is_recording(file, sampling := Sampling(sample_rate_hz, sample_format, antennas, carrier_hz)):
                source = recording_source(file, hints, sampling, resource_blocks, max_offset_hz, options, limits)
            elif any(each is not None for each in (resource_blocks, antennas, carrier_hz, max_offset_hz)):
                unused = "--resource-blocks, --antennas, --carrier-hz and --max-offset-hz"
                raise RequestError(
                    None, f"{unused} are for time samples. If the file holds any, give --sample-rate-hz."
                )
            else:
                source = file_source(file, hints, options, limits)
            numbers, replies = outputs.write(run_all(source, url, limits), source, file.name, limits)
        except RequestError as error:
            fail(printable(error.message + _advice(error)))
        except OSError as error:
            fail(printable(f"{error.filename or file}: {error.strerror or error}."))
        if as_json:
            _print_json(replies)
        else:
            print_replies(replies, numbers)
        print_notices(replies, numbers)


def _advice(error: RequestError) -> str:
    """The flag for a field of the request, unless the message names flags itself."""
    field = error.field or ""
    flag = _FLAG_OF_FIELD.get(field.replace("signal.", "layout."))
    if flag is None and field.startswith("signal."):
        flag = "--param"
    return f" See {flag}." if flag and " --" not in error.message else ""


def _limits() -> "Limits":
    from app.settings import Limits

    return Limits(**{name: _OWN_LIMITS[name] for name in _OWN_LIMITS.keys() - Limits().model_fields_set})


def _places(
    signal: str | None, layout: str | None, params: list[str] | None, spacing_hz: float | None, *comb: int | None
) -> dict[str, Any]:
    """The layout or the signal, with only the fields that the user gave."""
    if signal is not None:
        flags.refuse_beside_signal(layout, *comb)
        return {"signal": flags.signal_from_flags(signal, params, spacing_hz)}
    given = flags.layout_from_flags(layout, params, spacing_hz, *comb)
    if given and layout is None and given["type"] == "dft":
        del given["type"]  # The file's own type comes before the default.
    return {"layout": given}


def _chosen(frame: int | None, frames: tuple[int, int] | None) -> range | None:
    if frames is None:
        return None if frame is None else range(frame, frame + 1)
    first, last = frames
    if frame is not None or not 0 <= first <= last:
        raise RequestError(None, "--frames takes the first and the last frame, from 0, and goes without --frame.")
    return range(first, last + 1)


def _array(path: Path, limits: "Limits") -> object:
    from app.files.reading import content_of
    from app.wire.decoding import decode
    from chanest.encoding import Encoding

    try:
        return decode(content_of(path, limits), Encoding.JSON, limits)
    except RequestError as error:
        raise RequestError("array", f"In the file of --array: {error.message}") from None


def _slot_arrays(paths: dict[str, Path], limits: "Limits") -> tuple["SlotArrays", ...]:
    from app.files.hints import Hints, Reading
    from app.files.reading import content_of
    from app.files.slot_arrays import SlotArrays

    reading = Reading(Hints(), limits)
    return tuple(SlotArrays.read(field, content_of(path, limits), path.name, reading) for field, path in paths.items())


def _print_json(replies: list[dict[str, Any]]) -> None:
    from chanest.encoding import Encoding, encode

    text = encode(replies[0] if len(replies) == 1 else {"results": replies}, Encoding.JSON).decode()
    # As ASCII, it survives any code page, and holds no control characters that a terminal would obey.
    typer.echo(re.sub("[^\0-~]+", lambda match: json.dumps(match[0])[1:-1], text))
