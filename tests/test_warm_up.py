import subprocess
import sys

from tests.servers import ROOT

SCRIPT = """
import gc
import numba, numpy as np
from app.batch import finish_block, prepare_batch
from app.estimators.registry import load_registry
from app.pipeline import Pipeline
from app.warmup import warm_up
from tests.channels import *

warm_up(load_registry())
for kernel in [found for found in gc.get_objects() if isinstance(found, numba.core.registry.CPUDispatcher)]:
    kernel._compile_for_args = lambda *_, name=kernel.__name__: print("late:", name)
rng, pipeline = np.random.default_rng(0), Pipeline()
tail_s = np.arange(300) * 5e-9
for comb in (PAPER, LTE, WIDE, Comb(np.arange(1500)[::-1], 1e5, (0, 4e-6))):
    count = len(comb.hz)
    for fields in (
        {}, {"num_paths": 0}, {"num_paths": 2, "noise_variance": 1}, {"output": {"subcarriers": []}},
        {"reference": gaussian(rng, count)}, {"pilots": gaussian(rng, count, 3).T}, {"pilots": gaussian(rng, count)},
        {"pilots": comb.pilots(tail_s, gaussian(rng, 2, 300) * np.exp(-tail_s / 2e-7), 0.01, rng)},
    ):
        for name in pipeline.registry:
            pipeline.estimate(comb.request(DELAYS_S, GAINS, 0.01, rng, estimator=name) | fields)
        for options in ({"refine": False}, {"method": "prony", "cadzow_iterations": 1}):
            pipeline.estimate(comb.request(DELAYS_S, GAINS, 0.01, rng, options=options) | fields)
        for block in prepare_batch(pipeline, {"requests": [comb.request(DELAYS_S, GAINS, 0.01, rng) | fields] * 2}):
            finish_block(pipeline, block, 10)
print("done")
"""


def test_no_request_meets_the_compiler():
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout == "done\n", run.stderr
