"""The replies of `GET /layouts` and `GET /signals`."""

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


class SignalEntry(ReplyModel):
    name: str
    """The value of `signal.type`."""
    description: str
    parameters: dict[str, Any]
    """JSON Schema of the signal object."""
    example: dict[str, Any]
    """A working signal object."""
    example_shape: tuple[int, int]
    """Symbols and subcarriers of a grid that suits it."""


class SignalList(ReplyModel):
    signals: list[SignalEntry]
