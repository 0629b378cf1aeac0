"""Requests to replies, in this process or through a service."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import track

from app.errors import RequestError, quoted
from app.settings import Limits

Message = dict[str, Any]
Estimator = Callable[[Message], Message]


def run_all(requests: dict[int, Message], url: str | None, limits: Limits) -> list[Message]:
    """`requests` is by frame number. Raises RequestError at the first frame that fails."""
    console, replies = Console(stderr=True), []
    is_quiet = len(requests) == 1 or not console.is_terminal
    with _local(limits) if url is None else _remote(url) as estimate:
        for index in track(requests, "Estimating", console=console, transient=True, disable=is_quiet):
            try:
                replies.append(estimate(requests[index]))
            except RequestError as error:
                where = f"Frame {index}: " if len(requests) > 1 else ""
                raise RequestError(error.field, where + error.message + _hint(error.field)) from None
    return replies


def _hint(field: str | None) -> str:
    flags = {"layout.subcarrier_spacing_hz": "--spacing-hz", "layout.start": "--start", "delay_window_s": "--window-s"}
    return f" See {flags[field]}." if field in flags else ""


@contextmanager
def _local(limits: Limits) -> Iterator[Estimator]:
    from app.pipeline import Pipeline

    yield Pipeline(limits=limits).estimate


@contextmanager
def _remote(url: str) -> Iterator[Estimator]:
    from chanest import ChanestError, Client

    def estimate(request: Message) -> Message:
        if strange := [key for key in request if not isinstance(key, str) or key == "self"]:
            raise RequestError(None, f"{quoted(strange[0])} is not a field of a request.")
        with _as_refusal():
            return client.estimate(**request).as_dict()

    @contextmanager
    def _as_refusal() -> Iterator[None]:
        try:
            yield
        except ChanestError as error:
            raise RequestError(error.field, error.message) from None

    with _as_refusal(), Client(url) as client:
        yield estimate
