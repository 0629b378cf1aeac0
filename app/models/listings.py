"""The reply of `GET /layouts`."""

from typing import Any

from app.models.reply import ReplyModel


class LayoutEntry(ReplyModel):
    name: str
    """The value of `layout.type`."""
    description: str
    parameters: dict[str, Any]
    """JSON Schema of the layout object."""
    example: dict[str, Any]
    """A working layout object."""


class LayoutList(ReplyModel):
    layouts: list[LayoutEntry]
