"""What the replies to frames and to slots share."""

from collections.abc import Iterable
from typing import Any

from app.notices import Notice
from app.numerics.angles.aperture import Beams
from app.signal_model.paths import ANGLE_FIELDS, BOUND_FIELDS

Reply = dict[str, Any]


def angle_fields(beams: Beams | None) -> list[str]:
    """Those that such an array has."""
    if beams is None:
        return []
    return [name for name in ANGLE_FIELDS if beams.aperture.has_height or "azimuth" in name]


def with_bounds_nested(fields: Reply) -> Reply:
    """The bounds among these fields are moved into `crb`. Angles and bounds that are absent become null."""
    crb = {name: fields.pop(name, None) for name in BOUND_FIELDS}
    return fields | {"azimuth_rad": fields.get("azimuth_rad"), "elevation_rad": fields.get("elevation_rad"), "crb": crb}


def warnings_of(notices: Iterable[Notice]) -> list[dict[str, str]]:
    return [notice.as_entry() for notice in notices]
