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
    from app.settings import Limits


def _option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def estimate(
    file: Annotated[Path, typer.Argument(help="Pilots in .npy, .npz, .mat or CSV, or requests in JSON or msgpack.")],
    variable: Annotated[str | None, _option("File", "The pilots' array, or their CSV columns.", metavar="NAME")] = None,
    axes: Annotated[str | None, _option("File", "Such as frames,antennas,pilots.", metavar="NAMES")] = None,
    frame: Annotated[int | None, _option("File", "Only this frame, counted from 0.", min=0)] = None,
    layout: flags.LayoutName = None,
    param: flags.Params = None,
    spacing_hz: flags.SpacingHz = None,
    start: flags.Start = None,
    step: flags.Step = None,
    count: flags.PilotCount = None,
    estimator: Annotated[str | None, _option("Estimate", "scs-fri by default.", metavar="NAME")] = None,
    num_paths: Annotated[int | None, _option("Estimate", "Estimated by default.")] = None,
    window_s: Annotated[
        tuple[float, float] | None, _option("Estimate", "The earliest and the latest delay.", metavar="A B")
    ] = None,
    noise_variance: Annotated[float | None, _option("Estimate", "Of one pilot; estimated by default.")] = None,
    url: Annotated[str | None, _option("Estimate", "A service to ask. CHANEST_API_KEY holds its key.")] = None,
    as_json: Annotated[bool, _option("Output", "Print the reply instead of tables.", "--json")] = False,
    out: Annotated[Path | None, _option("Output", "Save as .npz, .mat or .csv.")] = None,
    plot: Annotated[Path | None, _option("Output", "Draw the first frame as a .png.")] = None,
    calibration: Annotated[
        Path | None, _option("Estimate", "A capture made through a cable, to divide out.", metavar="FILE")
    ] = None,
    robust: Annotated[
        bool | None, _option("Estimate", "Look for a radio's faults and mend them, as by default.")
    ] = None,
) -> None:
    """Estimate the channel of each frame in a file."""
    from app.cli.calibration import calibrated
    from app.cli.outputs import check_output, write_all
    from app.cli.running import run_all
    from app.cli.tables import print_replies, print_warnings
    from app.files.reading import read_requests
    from app.files.writing import SUFFIXES, saved
    from app.pipeline.defaults import with_defaults
    from app.settings import Limits

    with failures_reported():
        try:
            limits = Limits()
            content = _content(file, limits)
            for flag, path, suffixes in (("--out", out, SUFFIXES), ("--plot", plot, (".png",))):
                if path is not None:
                    for source in filter(None, (file, calibration)):
                        check_output(flag, path, suffixes, source)
            given_layout = flags.layout_from_flags(layout, param, spacing_hz, start, step, count)
            if given_layout and layout is None and given_layout["type"] == "dft":
                del given_layout["type"]  # The file's own type comes before the default.
            fields = flags.given(
                estimator=estimator,
                num_paths=num_paths,
                delay_window_s=window_s and list(window_s),
                noise_variance=noise_variance,
                robust=robust,
            )
            found = read_requests(content, file.name, limits, variable, axes, given_layout)
            requests = _chosen([with_defaults(fields, request) for request in found], frame)
            if calibration is not None:
                cable = read_requests(
                    _content(calibration, limits), calibration.name, limits, variable, axes, given_layout
                )
                requests = calibrated(requests, cable, limits)
            replies = run_all(requests, url, limits)

            files = {} if out is None else {out: saved(replies, out.suffix.lower())}
            if plot is not None:
                from app.cli.plot import plot_png

                title = file.name + (f", frame {frame or 0}" if len(found) > 1 else "")
                files[plot] = plot_png(requests[frame or 0], replies[0], title, limits)
            write_all(files)
        except RequestError as error:
            fail(printable(error.message))
        except OSError as error:
            fail(printable(f"{error.filename or file}: {error.strerror or error}."))
        if as_json:
            _print_json(replies)
        else:
            print_replies(replies)
        print_warnings(replies)


def _content(file: Path, limits: "Limits") -> bytes:
    with file.open("rb") as stream:
        limits.check("max_body_bytes", file.stat().st_size, "file", "bytes")
        return stream.read(limits.max_body_bytes + 1)


def _chosen(requests: list[dict[str, Any]], frame: int | None) -> dict[int, dict[str, Any]]:
    if frame is not None and frame >= len(requests):
        raise RequestError(None, f"--frame is {frame}, but the file's frames are 0 to {len(requests) - 1}.")
    chosen = {index: request for index, request in enumerate(requests) if frame in (None, index)}
    if not all("layout" in request for request in chosen.values()):
        raise RequestError("layout", "The file has no layout. Give --spacing-hz, --start and --step, or --layout.")
    return chosen


def _print_json(replies: list[dict[str, Any]]) -> None:
    from chanest.encoding import Encoding, encode

    text = encode(replies[0] if len(replies) == 1 else {"results": replies}, Encoding.JSON).decode()
    # As ASCII, it survives any code page, and holds no control characters that a terminal would obey.
    typer.echo(re.sub("[^\0-~]+", lambda match: json.dumps(match[0])[1:-1], text))
