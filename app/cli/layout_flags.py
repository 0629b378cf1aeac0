"""The flags that describe a layout or a signal, for every command that needs one."""

import json
import re
from typing import Annotated, Any

import typer

from app.errors import RequestError, quoted

_RUN = re.compile(r"(?P<first>-?\d{1,5})(?:\.\.(?P<last>-?\d{1,5}))?")


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="Layout")


LayoutName = Annotated[str | None, _option("--layout", "dft (the default), wht, or a standard's name.", "NAME")]
Params = Annotated[
    list[str] | None, _option("--param", "A field of the layout or the signal; repeat for more.", "KEY=VALUE")
]
SpacingHz = Annotated[float | None, _option("--spacing-hz", "Between adjacent subcarriers.")]
Start = Annotated[int | None, _option("--start", "The first pilot's subcarrier.")]
Step = Annotated[int | None, _option("--step", "Subcarriers from one pilot to the next.")]
PilotCount = Annotated[int | None, _option("--count", "Pilots on each antenna.")]


def given(**fields: object) -> dict[str, Any]:
    """The fields whose flags were used."""
    return {name: value for name, value in fields.items() if value is not None}


def layout_from_flags(
    name: str | None,
    params: list[str] | None,
    spacing_hz: float | None,
    start: int | None,
    step: int | None,
    count: int | None,
) -> dict[str, Any] | None:
    """A request's `layout`, not yet checked, or None if no flag was used. Raises RequestError."""
    fields = given(type=name, subcarrier_spacing_hz=spacing_hz, start=start, step=step, count=count)
    fields |= dict(map(key_and_value, params or ()))
    return {"type": "dft"} | fields if fields else None


def refuse_beside_signal(layout: str | None, *comb: int | None) -> None:
    if layout is not None or any(each is not None for each in comb):
        raise RequestError("signal", "With --signal, leave out --layout, --start, --step and --count.")


def signal_from_flags(name: str, params: list[str] | None, spacing_hz: float | None) -> dict[str, Any]:
    """A request's `signal`, not yet checked. Raises RequestError."""
    return given(type=name, subcarrier_spacing_hz=spacing_hz) | dict(map(key_and_value, params or ()))


def key_and_value(param: str) -> tuple[str, object]:
    """The value is JSON where it reads as such, a list where it reads as 2,11 or 1..48, and otherwise text."""
    key, equals, text = param.partition("=")
    if not key or not equals:
        raise RequestError("layout", f"--param is {quoted(param)}, but should be key=value.")
    try:
        return key, json.loads(text)
    except (ValueError, RecursionError):
        runs = [_RUN.fullmatch(item.strip()) for item in text.removeprefix("[").removesuffix("]").split(",")]
        if not all(runs):
            return key, text
        ranges = [range(int(run["first"]), int(run["last"] or run["first"]) + 1) for run in runs if run]
        return key, [number for each in ranges for number in each] or text
