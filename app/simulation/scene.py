"""What the plans of frames and of slots share: the channel, the limits, and the fields that go into each request."""

from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from app.errors import RequestError
from app.models.simulation import MOST_NEIGHBOURS, Scene
from app.settings import Limits
from app.simulation.channels import Channel, channel_of, on_array

Spec = TypeVar("Spec", bound=Scene)


def parsed(model: type[Spec], message: object, limits: Limits) -> Spec:
    """Scatterers are counted first, because checking a million of them is work in itself."""
    _count_scatterers(message, "", limits)
    if isinstance(message, dict) and (neighbours := message.get("neighbours")) is not None:
        for index, neighbour in enumerate(
            neighbours[:MOST_NEIGHBOURS] if isinstance(neighbours, list) else [neighbours]
        ):
            _count_scatterers(neighbour, f"neighbours.{index}.", limits)
    return model.parse(message)


def _count_scatterers(holder: object, path: str, limits: Limits) -> None:
    channel = holder.get("channel") if isinstance(holder, dict) else None
    if isinstance(channel, dict) and isinstance(scatterers := channel.get("scatterers"), list):
        limits.check("max_paths", len(scatterers), f"{path}channel.scatterers", "paths")


def checked_scene(spec: Scene, limits: Limits) -> tuple[Channel, int]:
    """The channel and the number of antennas. Raises RequestError."""
    channel = on_array(channel_of(spec.channel), spec)
    paths = len(channel.toa_s)
    antennas = _antennas(spec, channel)
    limits.check("max_batch_frames", spec.frames, "frames", "frames")
    limits.check("max_paths", paths, "channel", "paths")
    limits.check("max_antennas", antennas, "antennas" if spec.antennas else "channel", "antennas")
    if spec.drift_s_per_frame is not None and (drifts := len(spec.drift_s_per_frame)) not in (1, paths):
        field = "drift_s_per_frame"
        raise RequestError(field, f"{field} has {drifts} values, but should have 1, or 1 each for {paths} paths.")
    return channel, antennas


def _antennas(spec: Scene, channel: Channel) -> int:
    if spec.antennas and channel.antennas not in (None, spec.antennas):
        raise RequestError("antennas", f"antennas is {spec.antennas}, but the channel describes {channel.antennas}.")
    return spec.antennas or channel.antennas or 1


def check_values(values: int, limits: Limits) -> None:
    limits.check("max_output_values", values, "frames", "output values (requests and truths of all frames)")


def copied_fields(spec: Scene, settings: type[BaseModel], options: BaseModel) -> dict[str, Any]:
    """The settings that were given, but for the noise, as each request gets them."""
    given = {name: getattr(spec, name) for name in settings.model_fields if name != "noise_variance"}
    return {name: _plain(options if name == "options" else value) for name, value in given.items() if value is not None}


def _plain(value: object) -> Any:
    """A checked field as plain data. What the user sent may hold bytes, which only msgpack could carry back."""
    if isinstance(value, BaseModel):
        given = ((name, field) for name, field in type(value).model_fields.items() if name in value.model_fields_set)
        return {field.alias or name: _plain(getattr(value, name)) for name, field in given}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    # A plug-in's options may be of any type that pydantic knows.
    return value if isinstance(value, np.ndarray | int | float | str) else to_jsonable_python(value)


def listed_values(value: object) -> int:
    if isinstance(value, dict):
        return sum(map(listed_values, value.values()))
    if isinstance(value, list):
        return len(value) + sum(map(listed_values, value))
    return value.size if isinstance(value, np.ndarray) else 0
