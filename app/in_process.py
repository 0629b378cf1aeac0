"""The backend of calls in the user's process: the service's routes, with no transport and no change to the host."""

import os
from collections.abc import Callable

from pydantic import ValidationError

from app.bounds.request import compute_bounds
from app.errors import RequestError
from app.estimators.registry import load_registry
from app.pipeline import Pipeline, Reply, Series, id_of
from app.pipeline.batch import finish_block, prepare_batch
from app.settings import Limits, setting_fault
from app.simulation.simulator import simulate

_VARIABLES = [f"CHANEST_{name.upper()}" for name in Limits.model_fields]


def _batch(pipeline: Pipeline, message: object) -> Reply:
    """Each block has the whole limit on work: here a long batch holds up nobody but its caller."""
    blocks, left_s = prepare_batch(pipeline, message), pipeline.limits.max_work_s
    return {"results": [reply for block in blocks for reply in finish_block(pipeline, block, left_s)]}


_ROUTES: dict[str, Callable[[Pipeline, object], Reply]] = {
    "/estimate": Pipeline.estimate,
    "/estimate/slot": Pipeline.estimate_slot,
    "/estimate/batch": _batch,
    "/simulate": lambda pipeline, message: simulate(message, pipeline.limits, pipeline.registry),
    "/bounds": lambda pipeline, message: compute_bounds(message, pipeline.limits),
}


class Backend:
    """Threads may share it."""

    def __init__(self) -> None:
        self._registry = load_registry()
        self._pipelines: dict[tuple[str | None, ...], Pipeline] = {}

    def post(self, route: str, message: object) -> tuple[int, Reply]:
        """The status and the reply that the service would give."""
        try:
            return 200, _ROUTES[route](self._pipeline(), message)
        except RequestError as error:
            return error.status, error.reply(id_of(message))

    def open_stream(self) -> Callable[[object], Reply]:
        """A function that answers each message of one stream."""
        series: Series | None = None

        def answer(message: object) -> Reply:
            nonlocal series
            try:
                if (configured := (pipeline := self._pipeline()).configure(message)) is None:
                    return pipeline.estimate(message, series)
            except RequestError as error:
                return error.reply(id_of(message))
            series = configured
            return {"configured": True}

        return answer

    def _pipeline(self) -> Pipeline:
        """With the limits that the environment has now: a notebook cannot restart to raise one."""
        key = tuple(map(os.environ.get, _VARIABLES))
        if (pipeline := self._pipelines.get(key)) is None:
            try:
                pipeline = Pipeline(self._registry, Limits())
            except ValidationError as error:
                raise RequestError(None, setting_fault(error)) from None
            self._pipelines = {key: pipeline}
        return pipeline


Door = Backend  # Its released name.
