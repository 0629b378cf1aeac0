"""The time that the service expects a frame to take, which decides its refusals, over the time that it takes."""

import numpy as np

from app.pipeline import Pipeline
from benchmarks.markdown import Rows
from benchmarks.speed.cases import CASES


def table() -> Rows:
    pipeline = Pipeline()
    yield ["", *(case.name for case in CASES)]
    requests = [[frame["request"] for frame in case.frames("TDLC300", 5)] for case in CASES]
    for name in pipeline.registry:
        jobs = [[pipeline.prepare(request | {"estimator": name}) for request in each] for each in requests]
        ratios = (np.median([job.work_s / pipeline.run(job)["compute_s"] for job in each]) for each in jobs)
        yield [name, *(f"{ratio:.2g}" for ratio in ratios)]
