"""Requests to replies, in this process or through a service."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

from app.cli.sources import Item, Source
from app.errors import RequestError, quoted
from app.settings import Limits

Message = dict[str, Any]
Estimator = Callable[[Message], Message]


def run_all(source: Source, url: str | None, limits: Limits) -> Iterator[tuple[Item, Message]]:
    """Each item with its reply. Raises RequestError at the first that fails."""
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=source.is_single or not console.is_terminal)
    with _local(limits) if url is None else _remote(url) as estimate, bar:
        task = bar.add_task("Estimating", total=1)
        for item in source.items(lambda share: bar.update(task, completed=share)):
            try:
                reply = estimate(item.request)
            except RequestError as error:
                where = "" if source.is_single else f"Frame {item.number}: "
                raise RequestError(error.field, where + error.message) from None
            yield item, item.finish(reply)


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
            return (client.estimate_slot if "grid" in request else client.estimate)(**request).as_dict()

    @contextmanager
    def _as_refusal() -> Iterator[None]:
        try:
            yield
        except ChanestError as error:
            raise RequestError(error.field, error.message) from None

    with _as_refusal(), Client(url) as client:
        yield estimate
