"""Time, peak memory and error of each contender, on frames of one symbol."""

from functools import cache

from app.models.request import Defaults
from app.pipeline import Pipeline
from app.simulation.profiles import PROFILES
from benchmarks.markdown import Rows
from benchmarks.speed.cases import CASES, Case
from benchmarks.speed.racing import Contender, Result, race
from benchmarks.speed.rivals import RIVALS

_FRAMES = 24


def _ours(pipeline: Pipeline, case: Case, **fields: object) -> Contender:
    series = pipeline.start_series(Defaults.parse(case.settings | {"output": {"precision": "single"}} | fields))
    return lambda pilots: pipeline.estimate({"pilots": pilots}, series)["frequency_response"]


@cache
def _race(case_index: int, channel: str) -> dict[str, Result]:
    pipeline, case = Pipeline(), CASES[case_index]
    paths = case.sparse_paths if channel == "sparse" else len(PROFILES[channel].taps)
    contenders = {name: _ours(pipeline, case, estimator=name) for name in pipeline.registry}
    contenders["unrefined ESPRIT"] = _ours(pipeline, case, num_paths=paths, options={"refine": False})
    contenders |= {name: made for name, make in RIVALS.items() if (made := make(case, paths))}
    frames = case.frames(channel, _FRAMES)
    truths = [frame["truth"]["frequency_response"] for frame in frames]
    return race(contenders, [frame["request"]["pilots"] for frame in frames], truths)


def table(channel: str, cell: str) -> Rows:
    """A row for each contender and a column for each size. `cell` formats the fields of a result."""
    yield ["", *(case.name for case in CASES)]
    races = [_race(index, channel) for index in range(len(CASES))]
    for name in races[0]:
        yield [name, *(cell.format(**each[name]._asdict()) if name in each else "" for each in races)]
